"""Colours, text and files: what all figures share."""

import io
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from vmcspring.errors import InputError
from vmcspring.storage.files import write_atomically

# Okabe and Ito's palette, which stays distinct under the common colour blindnesses.
COLOURS = {
    "kfac": "#0072B2",
    "minsr": "#009E73",
    "minsr_momentum": "#CC79A7",
    "spring": "#D55E00",
    "implicit_spring": "#000000",
    "march": "#56B4E9",
    "implicit_march": "#B8A900",
    "adam": "#E69F00",
}
SPARE_COLOURS = ("#7E1E9C", "#8C564B", "#8C8C8C")  # for users' optimizers; unlike the above
MARKERS = "osv^DP<>"
OPTIMIZER_NAMES = {
    "kfac": "KFAC",
    "minsr": "MinSR",
    "minsr_momentum": "MinSR+M",
    "spring": "SPRING",
    "implicit_spring": "implicit SPRING",
    "march": "MARCH",
    "implicit_march": "implicit MARCH",
    "adam": "Adam",
}
# Metadata by format. Leaving out the date makes the file reproducible.
FORMATS: dict[str, dict[str, Any]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}


def optimizer_name(optimizer: str) -> str:
    return OPTIMIZER_NAMES.get(optimizer, optimizer)


def colour_of(optimizer: str) -> str:
    spare = SPARE_COLOURS[zlib.crc32(optimizer.encode()) % len(SPARE_COLOURS)]
    return COLOURS.get(optimizer, spare)


def line_styles(optimizers: Sequence[str]) -> list[dict[str, Any]]:
    """A style for each line. Lines of one colour go from light to dark, and get markers."""
    colours = [colour_of(optimizer) for optimizer in optimizers]
    styles: list[dict[str, Any]] = []
    for index, colour in enumerate(colours):
        count, rank = colours.count(colour), colours[:index].count(colour)
        if count == 1:
            styles.append({"color": colour})
            continue
        darkness = min(0.75, 0.2 * count) * (2 * rank / (count - 1) - 1)
        rgb = np.array(to_rgb(colour))
        shade = rgb * (1 - darkness) if darkness > 0 else rgb - 0.7 * darkness * (1 - rgb)
        marks = {"marker": MARKERS[rank % len(MARKERS)], "markevery": (0.1 * rank / count, 0.12)}
        styles.append({"color": tuple(shade), "markersize": 4.5, **marks})
    return styles


def literal(text: str) -> str:
    """Escape `text` for matplotlib, so that dollar signs do not start mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def add_legend(axes: Axes, entries: Sequence[tuple[Any, str]], **placement: Any) -> None:
    legend = axes.legend(
        [handle for handle, _ in entries], ["-"] * len(entries), fontsize="small", **placement
    )
    # Set afterwards, as matplotlib drops a label that starts with an underscore.
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(literal(label))


def new_figure(rows: int, columns: int, width: float = 5.4) -> tuple[Figure, np.ndarray]:
    """A figure outside pyplot's global state, and its axes[rows, columns]. `width` is in inches."""
    figure = Figure(figsize=(width * columns, 0.4 + 3.4 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def figure_format(path: Path) -> str:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in FORMATS or path.is_dir():
        raise InputError(f"{path} must be a file whose name ends in .png, .pdf or .svg.")
    return kind


def save_figure(figure: Figure, path: str | Path) -> None:
    path, content = Path(path).expanduser(), io.BytesIO()
    kind = figure_format(path)
    figure.savefig(content, format=kind, dpi=130, metadata=FORMATS[kind])
    write_atomically(path, content.getvalue())
