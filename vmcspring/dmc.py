"""Project a trained run's wavefunction by fixed-node diffusion Monte Carlo."""

import sys

from vmcspring.cli.exits import command
from vmcspring.cli.flags import Parser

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


@command
def main(argv: list[str]) -> None:
    parser = Parser("dmc", __doc__, EPILOG)
    parser.add_argument("source", metavar="RUN_OR_CHECKPOINT")
    parser.add_argument("--config", metavar="FILE", help="the file that registers what is your own")
    parser.add_cluster_flags()
    flags, changes = parser.parse_with_changes(argv)

    from vmcspring.api import run_dmc
    from vmcspring.config.loading import load_config
    from vmcspring.parallel import cluster

    cluster.join(flags.coordinator, flags.num_processes, flags.process_id)
    if flags.config is not None:
        load_config(flags.config)
    run_dmc(flags.source, changes)


if __name__ == "__main__":
    sys.exit(main())
