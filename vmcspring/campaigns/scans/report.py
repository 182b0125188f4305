"""What a scan prints, and its figure."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vmcspring.analysis.style import add_legend, literal, new_figure
from vmcspring.campaigns.scans.table import COLUMNS, SPIN_COLUMNS, Table
from vmcspring.campaigns.spin_column import spelled_spin

STATE_COLOURS = ("#0072B2", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
FITTED, DOUBTED = "#009E73", "#D55E00"


def _describe_row(row: dict[str, Any], indent: int) -> str:
    """A line for the lowest state, and one for each other, `indent` columns in."""
    if row["status"] == "failed":
        return f"failed: {row['warnings']}"
    lines = [_describe_state(row, "") + f"   warning: {row['warnings']}" * bool(row["warnings"])]
    while f"energy_{len(lines)}" in row:
        lines.append(f"{'':{indent}}{_describe_state(row, f'_{len(lines)}')}   state {len(lines)}")
    return "\n".join(lines)


def _describe_state(row: dict[str, Any], suffix: str) -> str:
    energy, error, slope, slope_error = (row.get(key + suffix) for key in COLUMNS[:4])
    text = f"{energy:.6f} +/- {error:.6f} Ha"
    if f"dmc_energy{suffix}" in row:
        text += f"   DMC {row[f'dmc_energy{suffix}']:.6f} +/- {row[f'dmc_error{suffix}']:.6f} Ha"
    if slope is not None:
        text += f"   slope {slope:+.5f} +/- {slope_error:.5f}"
    if f"spin_squared{suffix}" in row:
        text += f"   <S^2> {spelled_spin(*(row[key + suffix] for key in SPIN_COLUMNS))}"
    return text


def describe_table(table: Table) -> list[str]:
    places = [f"{table.name} = {row[table.name]:.10g}" for row in table.rows]
    width = max(map(len, places))
    lines = [
        f"{at:{width}}   {_describe_row(row, width + 3)}"
        for at, row in zip(places, table.rows, strict=True)
    ]
    for state in range(table.states):
        lines += ["", *[f"State {state}"] * (table.states > 1), *_describe_minimum(table, state)]
    if table.projected:
        lines += ["", "By DMC", *_describe_minimum(table.projected, 0)]
    return lines


def _describe_minimum(table: Table, state: int) -> list[str]:
    fit = table.minimum(state)
    if fit is None:
        return ["The points bracket no minimum that stands out from their noise."]
    found, unit = fit[0], f" {table.unit}" if table.unit else ""
    lines = [
        f"Minimum:     {table.coordinate} = {found['position']:.4f} +/- "
        f"{found['position_error']:.4f}{unit}, at {found['energy']:.6f} +/- "
        f"{found['energy_error']:.6f} Ha",
    ]
    if "frequency_cm" in found:
        frequency = f"{found['frequency_cm']:.0f} +/- {found['frequency_cm_error']:.0f}"
        lines.append(f"Frequency:   {frequency} cm^-1, harmonic")
    if found["warnings"]:
        codes = ", ".join(found["warnings"])
        lines.append(f"Warning:     The fit rests on points that have warnings: {codes}.")
    for place in found["less_trained"]:
        lines.append(
            f"Warning:     The fit needs {table.coordinate} = {place:.10g}, which had less "
            "training than the others, so its error bar is widened. Delete its folder and run the "
            "scan again, to train it on from a neighbour."
        )
    return lines


def describe_warnings(warnings: list[dict[str, str]]) -> list[str]:
    """The points' warnings in full, each message once."""
    points: dict[str, list[str]] = {}
    for warning in warnings:
        points.setdefault(warning["message"], []).append(warning["point"])
    return [f"Warning:     At {', '.join(where)}: {message}" for message, where in points.items()]


def scan_figure(table: Table) -> Figure:
    """Energies, and beside them slopes if there are any, each with one standard error."""
    has_slopes = bool(np.isfinite(table.data().slope).any())
    figure, (panels,) = new_figure(1, 1 + has_slopes, width=5.4 if has_slopes else 6.5)
    axes, entries = panels[0], []
    states = table.states
    for state in range(states):
        data, colour = table.data(state), STATE_COLOURS[state % len(STATE_COLOURS)]
        style: dict[str, Any] = {"fmt": "o", "color": colour, "markersize": 4, "capsize": 3}
        label = f"state {state}" if states > 1 else "measured" + ", with its slope" * has_slopes
        entries.append((axes.errorbar(data.x, data.energy, data.error, **style), label))
        if has_slopes:
            steepness = data.slope * np.ptp(data.x) / (np.ptp(data.energy) or 1)
            ends = np.array([[-1], [1]]) * np.ptp(data.x) / 30 / np.hypot(1, 0.7 * steepness)
            axes.plot(data.x + ends, data.energy + ends * data.slope, color=colour, linewidth=1)
            panels[1].errorbar(data.x, data.slope, data.slope_error, **style)
    if table.projected:
        data, style = table.projected.data(), style | {"fmt": "D", "color": "black"}
        entries.append((axes.errorbar(data.x, data.energy, data.error, **style), "DMC"))
    if has_slopes:
        panels[1].axhline(0, color="0.6", linewidth=0.8, zorder=0)
        panels[1].set_ylabel(f"Slope (Ha / {table.unit or 'unit of ' + table.coordinate})")

    if fit := table.minimum():
        found, curve = fit
        x = np.linspace(found["fitted"][0], found["fitted"][-1], 200)
        (line,) = axes.plot(x, curve(x), color=FITTED, linewidth=1, zorder=1)
        place = f"{found['position']:.4f} ± {found['position_error']:.4f}"
        entries.append((line, f"fit, lowest at {place}"))
    rows = [row for row in table.rows if table.coordinate in row]
    marks = {"markersize": 10, "fillstyle": "none", "color": DOUBTED}
    if flagged := [(r[table.coordinate], r["energy"]) for r in rows if r["status"] == "warning"]:
        entries.append((axes.plot(*np.transpose(flagged), "s", **marks)[0], "has warnings"))
    failed = [row[table.coordinate] for row in rows if row["status"] == "failed"]
    if lines := [axes.axvline(x, color=DOUBTED, linestyle=":") for x in failed]:
        entries.append((lines[0], "failed"))
    known = [
        (table.row(point)[table.coordinate], point.result.reference)
        for point in table.measured
        if point.result and point.result.reference is not None
    ]
    if known:
        entries.append((axes.plot(*np.transpose(known), "kx", markersize=7)[0], "reference"))

    axes.set_ylabel("Energy (Ha)")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_title(literal(table.molecule.name if table.molecule else "Scan"), loc="left")
    for panel in panels:
        panel.set_xlabel(table.coordinate + (f" ({table.unit})" if table.unit else ""))
    add_legend(axes, entries, frameon=False)
    return figure
