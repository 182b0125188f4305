"""The `vmcspring` command."""

import importlib
import sys

from vmcspring import __version__
from vmcspring.cli.exits import quiet_in_a_pipe
from vmcspring.errors import suggest

COMMANDS = {
    "plan": "say what a run would do, and the memory and the time that it would take",
    "train": "find a ground state: optimize the wavefunction, then measure it",
    "evaluate": "measure the wavefunction of a run or a checkpoint",
    "dmc": "lower a run's energy further, by diffusion Monte Carlo",
    "compare": "put coupled cluster's energy beside a run's",
    "reaction": "find an energy difference, such as a binding or an ionization energy",
    "scan": "find the energy along one coordinate, such as a bond's length",
    "twists": "average a periodic cell's energy over its boundary conditions",
    "plot": "draw the convergence of one or more runs",
    "status": "list the runs below a folder, running or not",
    "export": "write a run's density or natural orbitals for other programs",
    "study": "run one of the paper's studies, or your own",
}
USAGE = (
    "usage: vmcspring COMMAND [--help] ...\n\n"
    + "".join(f"  {name:10}{purpose}\n" for name, purpose in COMMANDS.items())
    + "\nexample:\n  vmcspring train --config.system.molecule=He"
)


@quiet_in_a_pipe
def main(argv: list[str] | None = None) -> int:
    command, *arguments = (sys.argv[1:] if argv is None else argv) or [""]
    if command in COMMANDS:
        return importlib.import_module(f"vmcspring.{command}").main(arguments)
    if command in ("-h", "--help", "help"):
        print(USAGE)
        return 0
    if command == "--version":
        print(f"vmcspring {__version__}")
        return 0
    complaint = f"error: unknown command {command!r}.{suggest(command, COMMANDS)}\n"
    print(f"{complaint if command else ''}{USAGE}", file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main())
