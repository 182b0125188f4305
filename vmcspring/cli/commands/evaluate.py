"""Run inference alone, on a run folder's newest checkpoint or on a checkpoint file."""

from argparse import Namespace

from vmcspring.cli.flags import Parser
from vmcspring.cli.launch import config_of

EPILOG = """\
The result goes to a folder of its own, under the run's evaluations/, or to --config.workdir.
Settings are the run's, unless --config.KEY=VALUE changes them: inference.iterations, .walkers,
.burn_in, .mcmc_steps, .target_error, .spin_squared, .forces, .density_matrix, .density_basis and
.observables, and seed, dtype, sampler.* and compute.*. Without a seed, the samples are independent
of the run's own.

examples:
  vmcspring evaluate runs/He_spring --config.inference.iterations=5000
  vmcspring evaluate runs/Li_spring/train/checkpoints/001000.h5 --config.inference.forces=true
"""


def add_flags(parser: Parser) -> None:
    parser.add_source_flags()
    parser.add_cluster_flags()


def run(flags: Namespace) -> None:
    from vmcspring.workflow.api import run_inference

    config_of(flags)  # which registers the user's own classes
    run_inference(flags.source, flags.changes)
