"""One figure of the training error against wall time, for finished runs of different systems."""

import argparse

import numpy as np

from vmcspring.analysis.style import new_figure, save_figure
from vmcspring.storage import RunFolder

CHEMICAL_ACCURACY = 1.6  # mHa
# Each block is as long as all before it, so that its noise falls along with the error.
BLOCKS = 7


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", metavar="RUN", help="all from one machine")
    parser.add_argument("--output", default="docs/accuracy.png")
    flags = parser.parse_args()
    figure, ((axes,),) = new_figure(1, 1)
    for run in flags.runs:
        folder = RunFolder(run)
        settings, metrics = folder.read_settings(), folder.read_metrics("train")
        molecule = settings.molecule
        errors = 1000 * (metrics["energy"] - settings.system.reference)
        minutes = np.median(metrics["seconds"]) / 60
        ends = len(errors) // 2 ** np.arange(BLOCKS)[::-1]
        blocks = np.split(errors, ends[:-1])
        axes.errorbar(
            minutes * ends,
            [block.mean() for block in blocks],
            [block.std() / len(block) ** 0.5 for block in blocks],
            marker="o",
            label=molecule.formula
            + f"{molecule.charge:+d}" * bool(molecule.charge)
            + f", effort {settings.effort:g}" * (settings.effort != 1),
        )
    axes.axhline(CHEMICAL_ACCURACY, color="grey", linestyle="--", label="chemical accuracy")
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.set_ylim(-1, 1000)
    axes.set(xscale="log", xlabel="Minutes of training")
    axes.set_ylabel("Above the exact energy (mHa)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.legend()
    save_figure(figure, flags.output)


if __name__ == "__main__":
    main()
