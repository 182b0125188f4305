"""How far each run's energy lies above the first one's, far more finely than inference tells.

The runs must be of one system, and should be in the same state: give them one seed.
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

import vmcspring
from benchmarks.harness import print_table
from vmcspring.config.comparison import differences, list_changes
from vmcspring.workflow.wavefunction import CHAINS, Wavefunction

GROUPS = 32  # of chains, for the jackknife


class Values(NamedTuple):
    """Of one wavefunction, each [rows, chains]. Half of the rows are the other one's samples."""

    sign: np.ndarray
    log_abs: np.ndarray
    local_energy: np.ndarray


def gap_and_overlap(a: Values, b: Values) -> tuple[float, float]:
    """E_b - E_a in hartree, and |<a|b>|, from as many samples of a^2 as of b^2.

    For normalized a and b, any E and a Hermitian H,

        E_b - E_a = <b - a|H - E|b + a>,

    whose noise is that of the local energy times the small b - a. The weights 2 / (a^2 + b^2)
    stay bounded where the nodes differ. The ratio of the norms is Bennett's (1976).
    """
    logs = b.log_abs - a.log_abs
    log_norm = brentq(lambda shift: np.tanh(logs - shift).mean(), logs.min() - 1, logs.max() + 1)
    excess = np.tanh(logs - log_norm)  # (b^2 - a^2) / (a^2 + b^2), of mean zero, so E drops out
    cross = a.sign * b.sign / np.cosh(logs - log_norm)  # 2 a b / (a^2 + b^2)
    overlap = cross.mean()
    cross *= np.sign(overlap)
    terms = excess * (b.local_energy + a.local_energy)
    terms += (1 - cross) * (b.local_energy - a.local_energy)
    return float(terms.mean()), float(abs(overlap))


def gap_error(a: Values, b: Values) -> float:
    """By the jackknife. Rare samples near nodes rule the noise, so it is often too low."""
    groups = np.arange(a.sign.shape[1]) % GROUPS

    def without(group: int) -> float:
        return gap_and_overlap(*(Values(*(x[:, groups != group] for x in v)) for v in (a, b)))[0]

    return float(np.std([without(group) for group in range(GROUPS)]) * (GROUPS - 1) ** 0.5)


def values_of(psi: Wavefunction, positions: np.ndarray) -> Values:
    columns = *psi.log_psi(positions), psi.local_energy(positions)
    return Values(*(np.asarray(column, float).reshape(-1, CHAINS) for column in columns))


def rows(runs: Sequence[str], samples: int) -> Iterator[dict[str, Any]]:
    first, *others = map(vmcspring.load, runs)
    for run, psi in zip(runs[1:], others, strict=True):
        changed = differences(first.settings, psi.settings)
        if unlike := {key: pair for key, pair in changed.items() if key.startswith("system.")}:
            raise SystemExit(f"{run} is of another system than {runs[0]}:{list_changes(unlike)}")
    if first.molecule.is_complex:
        raise SystemExit("The wavefunctions must be real.")
    count = CHAINS * max(1, round(samples / CHAINS))
    own = first.sample(count)
    for run, psi in zip(runs[1:], others, strict=True):
        positions = np.concatenate([own, psi.sample(count, seed=1)])
        a, b = values_of(first, positions), values_of(psi, positions)
        gap, overlap = gap_and_overlap(a, b)
        above = f"{1000 * gap:.2f} ± {1000 * gap_error(a, b):.2f}"
        yield {"run": run, "above, mHa": above, "overlap": f"{overlap:.5f}"}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", metavar="FIRST", help="a run folder or a checkpoint")
    parser.add_argument("runs", nargs="+", metavar="RUN")
    parser.add_argument("--samples", type=int, default=10_000, help="of each run")
    flags = parser.parse_args(argv)
    print_table(f"Against {flags.first}", rows([flags.first, *flags.runs], flags.samples))


if __name__ == "__main__":
    main()
