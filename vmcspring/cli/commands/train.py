"""Find a ground state: optimize the wavefunction, then measure it. Run it again to resume."""

import json
from argparse import Namespace

from vmcspring.cli.flags import Parser
from vmcspring.cli.launch import config_of

EPILOG = """\
any config key is set by --config.KEY=VALUE (all are in docs/configuration.md):
  system.molecule     a name (He, Li+, H2O), a geometry file, or text such as "H 0 0 0; H 0 0 0.74"
  system.unit         of a file or text: angstrom (default) or bohr
  system.charge       net charge
  system.spin         N_up - N_down
  system.ecp          pseudopotentials in place of the cores: ccecp, bfd, or as in Si:ccecp,Cl:bfd
  system.field        a uniform electric field x,y,z in atomic units
  states.count        how many of the lowest states to find; states.spin keeps them at one 2S, and
                      states.symmetry in one representation, such as B1u
  effort              trades time for accuracy; 1 by default. Raise it to go on from a trial
  minutes             the wall time that the whole run should take, in place of effort
  tolerance           train on until the estimated remaining error is below this, in hartree
  train.optimizer     spring, march or implicit_march (chosen by the system), minsr,
                      minsr_momentum, kfac or adam
  train.iterations    also .walkers, .learning_rate, .damping, .mu and .norm_constraint
  inference.target_error   measure until the error bar is this small, in hartree
  inference.forces    true measures the forces on the nuclei
  model.name          orbitalnet, ferminet or psiformer; also .width, .layers and .determinants
  workdir, seed       the run folder (default runs/<name>), and the random seed
  restore             a checkpoint or run folder to start from
  warm_start          a run of the same atoms at a nearby geometry, to train briefly from

presets are the SPRING paper's settings, and need a GPU or days. They are SYSTEM_OPTIMIZER, of
  carbon nitrogen oxygen n2 n2_stretched co    and    kfac minsr minsr_momentum spring

examples:
  vmcspring train --config.system.molecule=He
  vmcspring train --config.system.molecule=examples/water.xyz --config.minutes=60
  vmcspring train --config=oxygen_spring --config.train.iterations=1000
  vmcspring train --config.restore=runs/He_spring --config.train.optimizer=minsr
"""


def add_flags(parser: Parser) -> None:
    parser.add_run_flags(dry_run="the resolved run")


def run(flags: Namespace) -> None:
    from vmcspring.workflow import planning
    from vmcspring.workflow.printing.progress import Console
    from vmcspring.workflow.request import prepare

    config = config_of(flags)
    if flags.dry_run:
        plan = planning.plan_run(prepare(config, Console().warn).settings)
        if plan.refusal:
            Console().warn(f"This machine would refuse the run. {plan.refusal}")
        settings = plan.settings
        system = settings.molecule.to_dict() | {"reference": settings.system.reference}
        costs = {key: getattr(plan, key) for key in ("parameters", "memory_gb", "minutes")}
        print(json.dumps(settings.to_dict() | system | {"name": settings.name} | costs, indent=1))
    else:
        from vmcspring.workflow.api import run

        run(config)
