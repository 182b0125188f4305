"""Project a trained run's wavefunction by fixed-node diffusion Monte Carlo."""

from argparse import Namespace

from vmcspring.cli.flags import Parser
from vmcspring.cli.launch import config_of

EPILOG = """\
The result goes to a folder of its own, under the run's evaluations/, or to --config.workdir. After
a short inference, DMC runs until its energy at zero time step has an error of 0.5 mHa.
--config.KEY=VALUE sets dmc.target_error, .iterations, .time_steps, .walkers, .sweeps or
.equilibration, or a key of `vmcspring evaluate`. With minutes it stops no later than that,
and with more minutes it goes on.

examples:
  vmcspring dmc runs/He_spring
  vmcspring dmc runs/He_spring --config.dmc.target_error=2e-4 --config.dmc.time_steps=0.04,0.02,0.01
"""


def add_flags(parser: Parser) -> None:
    parser.add_source_flags()
    parser.add_cluster_flags()


def run(flags: Namespace) -> None:
    from vmcspring.workflow.api import run_dmc

    config_of(flags)  # which registers the user's own classes
    run_dmc(flags.source, flags.changes)
