"""Run inference alone, on a run folder's newest checkpoint or on a checkpoint file."""

import sys

from vmcspring.cli.exits import command
from vmcspring.cli.flags import Parser

EPILOG = """\
The result goes to a folder of its own, under the run's evaluations/, or to --config.workdir.
Settings are the run's, unless --config.KEY=VALUE changes them: inference.iterations, .walkers,
.burn_in, .mcmc_steps, .target_error, .spin_squared, .forces, .density_matrix, .density_basis and
.observables, and seed, dtype, sampler.* and compute.*. Without a seed, the samples are independent
of the run's own.

examples:
  vmcspring evaluate runs/He_spring --config.inference.iterations=5000
  vmcspring evaluate runs/Li_spring/train/checkpoints/001000.h5 --config.inference.spin_squared=true
"""


@command
def main(argv: list[str]) -> None:
    parser = Parser("evaluate", __doc__, EPILOG)
    parser.add_argument("source", metavar="RUN_OR_CHECKPOINT")
    parser.add_argument("--config", metavar="FILE", help="the file that registers what is your own")
    parser.add_cluster_flags()
    flags, changes = parser.parse_with_changes(argv)

    from vmcspring.api import run_inference
    from vmcspring.config.loading import load_config
    from vmcspring.parallel import cluster

    cluster.join(flags.coordinator, flags.num_processes, flags.process_id)
    if flags.config is not None:
        load_config(flags.config)
    run_inference(flags.source, changes)


if __name__ == "__main__":
    sys.exit(main())
