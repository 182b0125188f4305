"""Steps with heavy tails: vmcspring train --config=examples/own_move.py"""

import dataclasses

import jax

import vmcspring


@vmcspring.register_move("student")
@dataclasses.dataclass(frozen=True)
class Student:
    freedom: float = 3.0  # sampler.options.freedom

    target_acceptance = 0.4

    def propose(self, here, attempt):
        steps = jax.random.t(attempt.key, self.freedom, here.positions.shape)
        return here.positions + attempt.step_width * steps

    def log_ratio(self, here, there, attempt):
        return 0.0  # the way back is as likely as the way there


def get_config():
    config = vmcspring.default_config()
    config.name = "He_student_moves"
    config.system.molecule = "He"
    config.sampler.method = "student"
    return config
