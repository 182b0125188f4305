"""Put CCSD(T) for the same Hamiltonian beside a finished run. Nothing is written."""

from argparse import Namespace
from typing import TYPE_CHECKING

from vmcspring.cli.flags import Parser
from vmcspring.errors import InputError
from vmcspring.workflow.printing.tables import aligned

if TYPE_CHECKING:
    from vmcspring.physics.mean_field.coupled_cluster import Calculation, Level
    from vmcspring.workflow.cross_check import CrossCheck

EPILOG = """\
It takes larger and larger bases, as far as the time and the memory allow, and extrapolates the last
two to a complete basis.

examples:
  vmcspring compare runs/He_spring
  vmcspring compare runs/CH4_ccecp_spring --minutes=60
"""


def print_level(calculation: "Calculation", level: "Level") -> None:
    energies = f"Hartree-Fock {level.hartree_fock:.6f}, CCSD(T) {level.energy:.6f}"
    print(f"{calculation.basis} ({level.functions} functions): {energies} Ha", flush=True)


def describe(check: "CrossCheck") -> list[str]:
    run = check.run
    found = {
        "CCSD(T), basis limit": {"energy": check.energy, "error": check.error},
        "This run": vars(run),
        "This run, extrapolated": run.extrapolated,
    }
    rows = [
        ("", "Energy (Ha)", "Above CCSD(T) (mHa)", "Correlation energy recovered"),
        ("Hartree-Fock, basis limit", f"{check.hartree_fock:.6f}{'':13}", "", ""),
    ]
    for label, values in found.items():
        if values:
            energy, share = values["energy"], check.recovered(values["energy"])
            above = f"{1000 * (energy - check.energy):+.2f}"
            spelled = "" if share is None else f"{share:.1%}"
            rows.append((label, f"{energy:.6f} +/- {values['error']:.6f}", above, spelled))
    warnings = [
        *check.warnings,
        *(f"About the run: {warning['message']}" for warning in run.warnings),
    ]
    return ["", *aligned(rows), "", *(f"Warning: {warning}" for warning in warnings)]


def add_flags(parser: Parser) -> None:
    parser.add_argument("run", metavar="RUN")
    parser.add_argument("--minutes", type=float, default=5, help="about the most to spend (5)")
    parser.add_argument("--memory_gb", type=float, help="the most to use (half the machine's)")


def run(flags: Namespace) -> None:
    for name, value in (("minutes", flags.minutes), ("memory_gb", flags.memory_gb)):
        if value is not None and not value > 0:
            raise InputError(f"--{name} must be a number above 0, not {value:g}.")

    from vmcspring.workflow.cross_check import cross_check

    check, remark = cross_check(flags.run, flags.minutes, flags.memory_gb, print_level)
    print("\n".join([*filter(None, [remark]), *describe(check)]).rstrip())
