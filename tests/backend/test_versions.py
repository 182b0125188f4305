import os
import tomllib
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import vmcspring
from tests.support import ROOT, toy
from vmcspring.parallel.backend import devices, versions, xla
from vmcspring.parallel.layout import Layout


@pytest.mark.smoke
def test_an_option_that_xla_does_not_know_is_left_out():
    assert Layout.over().jit(lambda x: 2 * x, xla_cpu_no_such_option=True)(np.float32(2)) == 4
    assert xla.cpu_options(xla.UNOPTIMIZED)["xla_backend_optimization_level"] == 0


def test_an_untested_jax_is_warned_of_and_gets_no_flag_that_could_end_it(tmp_path, monkeypatch):
    assert versions.version_warnings() == []
    monkeypatch.setattr(versions, "NEWEST_TESTED", (0, 8, 0))
    monkeypatch.setenv("XLA_FLAGS", "")
    with pytest.warns(UserWarning, match=f"JAX {jax.__version__} is newer than 0.8.0"):
        assert vmcspring.run(toy(tmp_path), quiet=True).energy < 0
    assert os.environ["XLA_FLAGS"] == ""


def test_a_plain_install_takes_the_newest_tested_jax():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    bound = next(need for need in needs if need.startswith("jax")).partition("<=")[2]
    assert tuple(map(int, bound.split("."))) == versions.NEWEST_TESTED


def test_a_card_that_does_not_say_its_memory_is_not_given_the_hosts():
    def card(stats):
        return SimpleNamespace(platform="gpu", device_kind="card", memory_stats=lambda: stats)

    assert devices.memory_of(card({"bytes_limit": 6e10})) == 6e10
    assert devices.memory_of(card(None)) == devices.SMALL_CARD
    assert devices.memory_of(card(None), memory_gb=40) == 4e10
    assert "compute.memory_gb" in devices.memory_warnings(card(None))[0]
    assert not devices.memory_warnings(card({"bytes_limit": 6e10}))
