"""FermiNet with a Jastrow factor: vmcspring train --config=examples/own_part.py"""

import flax.linen as nn

import vmcspring
from vmcspring import jets
from vmcspring.models import FermiNet


class PairJastrow(nn.Module):
    @nn.compact
    def __call__(self, streams):  # streams.two is [n, n, features]
        hidden = jets.tanh(jets.Dense(8, name="jastrow_hidden")(streams.two))
        zeros = nn.initializers.zeros
        return jets.Dense(1, use_bias=False, kernel_init=zeros, name="jastrow")(hidden).sum()


@vmcspring.register_model("fermi_jastrow")
class FermiJastrow(FermiNet):
    width: int = 32
    layers: int = 2
    determinants: int = 4
    electron_cusp: bool = True
    nuclear_cusp: bool = True

    def parts(self):
        return super().parts()._replace(jastrow=PairJastrow())


def get_config():
    config = vmcspring.default_config()
    config.name = "He_fermi_jastrow"
    config.system.molecule = "He"
    config.model.name = "fermi_jastrow"
    return config
