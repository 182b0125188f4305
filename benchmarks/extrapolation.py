"""How well `extrapolated` and `unconverged` do on finished runs whose exact energy is known."""

import argparse
import math
from typing import Any

from benchmarks.harness import print_table
from vmcspring.phases.inference import remainder_of
from vmcspring.phases.verdict.convergence import describe_remainder, extrapolated
from vmcspring.storage import RunFolder


def judge(path: str) -> dict[str, Any]:
    """By today's rule, whatever release made the run. Energies are in mHa above the exact one."""
    folder = RunFolder(path)
    settings, result = folder.read_settings(), folder.read_result()
    assert result and result.energy and result.reference, f"{path} has no energy or no reference"
    assert result.error is not None and result.variance is not None
    walkers = next(folder.checkpoints("inference", print)).arrays["walkers"]
    left = remainder_of(settings, folder, result.energy, result.error, walkers)
    unknown = {"energy": math.nan, "error": math.nan}
    limit = extrapolated(result.energy, result.error, left) or unknown
    return {
        "system": " ".join(filter(None, [settings.molecule.name, settings.system.ecp])),
        "iterations": settings.train.iterations,
        "raw": 1000 * (result.energy - result.reference),
        "raw error": 1000 * result.error,
        "extrapolated": 1000 * (limit["energy"] - result.reference),
        "error": 1000 * limit["error"],
        "warned": bool(describe_remainder(left, result.variance)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", metavar="RUN")
    rows = sorted(map(judge, parser.parse_args().runs), key=lambda row: list(row.values())[:2])
    print_table("Above the exact energy, in mHa", rows)
    estimated = [row for row in rows if math.isfinite(row["error"])]
    counts = {
        "within two error bars": [abs(r["extrapolated"]) <= 2 * r["error"] for r in estimated],
        "nearer than the raw energy": [abs(r["extrapolated"]) < abs(r["raw"]) for r in estimated],
        "over 5 mHa high and warned": [row["warned"] for row in rows if row["raw"] > 5],
        "under 1 mHa high and not warned": [not row["warned"] for row in rows if row["raw"] < 1],
    }
    for name, hits in counts.items():
        print(f"{name}: {sum(hits)} of {len(hits)}")


if __name__ == "__main__":
    main()
