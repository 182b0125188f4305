"""A reaction's last lines."""

from typing import Any

from vmcspring.campaigns.reactions.difference import UNITS, ReactionResult
from vmcspring.campaigns.spin_column import with_spin_column
from vmcspring.workflow.printing.tables import aligned

DECIMALS = ((1, 6), (UNITS["ev"], 4), (UNITS["kcal_per_mol"], 2))


def _spelled(values: dict[str, Any] | None, size: float = 1, decimals: int = 6) -> str:
    if not values:
        return "none"
    return f"{size * values['energy']:.{decimals}f} +/- {size * values['error']:.{decimals}f}"


def describe_reaction(result: ReactionResult) -> list[str]:
    species: list[tuple[str, ...]] = [("Species", "Count", "Energy (Ha)", "Extrapolated (Ha)")]
    species += [
        (row["name"], f"{row['count']:+g}", _spelled(row), _spelled(row["extrapolated"]))
        for row in result.species
    ]
    species = with_spin_column(species, [row["spin_squared"] for row in result.species])
    totals: list[tuple[str, ...]] = [("Products - reactants", "hartree", "eV", "kcal/mol")]
    estimates = {"raw": vars(result), "extrapolated": result.extrapolated}
    if result.dmc:
        column = ["DMC (Ha)", *(_spelled(row["dmc"]) for row in result.species)]
        species = [(*row, cell) for row, cell in zip(species, column, strict=True)]
        estimates["DMC"] = result.dmc
    for label, values in estimates.items():
        totals.append((label, *(_spelled(values, *form) for form in DECIMALS)))
    return [
        *("", f"Reaction:    {result.reaction}", ""),
        *(*aligned(species), "", *aligned(totals), ""),
        f"Of the raw error, sampling gives {1000 * result.sampling_error:.2f} mHa, and the scatter "
        "between trainings the rest.",
        "The nuclei are fixed, so there is no zero-point energy in this.",
        *(f"Warning:     {warning['message']}" for warning in result.warnings),
        f"Saved in:    {result.workdir}",
    ]
