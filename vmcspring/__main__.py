"""The `vmcspring` command."""

import importlib
import sys

from vmcspring import __version__
from vmcspring.cli.exits import with_exit_codes
from vmcspring.cli.flags import Parser
from vmcspring.errors import InputError, suggest

COMMANDS = {
    "plan": "say what a run would do, and the memory and the time that it would take",
    "train": "find a ground state: optimize the wavefunction, then measure it",
    "evaluate": "measure the wavefunction of a run or a checkpoint",
    "dmc": "lower a run's energy further, by diffusion Monte Carlo",
    "compare": "put coupled cluster's energy beside a run's",
    "batch": "find the energies of many systems, and put them in one table",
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


@with_exit_codes
def main(argv: list[str]) -> None:
    name, *arguments = argv or [""]
    if name in ("-h", "--help", "help"):
        print(USAGE)
    elif name == "--version":
        print(f"vmcspring {__version__}")
    elif name in COMMANDS:
        command = importlib.import_module(f"vmcspring.cli.commands.{name}")
        parser = Parser(name, command.__doc__, command.EPILOG)
        command.add_flags(parser)
        command.run(parser.parse(arguments))
    else:
        complaint = f"unknown command {name!r}.{suggest(name, COMMANDS)}"
        raise InputError(f"{complaint if name else 'name a command.'}\n{USAGE}")


if __name__ == "__main__":
    sys.exit(main())
