"""Four virtual devices, quick compilation, and one compilation cache for the whole suite."""

import gc
import os

import jax
import pytest

from vmcspring.config.schema import Compute
from vmcspring.parallel.backend import process, versions
from vmcspring.parallel.layout import Layout
from vmcspring.phases.compilation.reuse import CompiledCache
from vmcspring.workflow import planning

# The tests' programs are tiny, so optimizing them would take longer than running them.
QUICK = "--xla_backend_optimization_level=0"
QUICK += "" if versions.is_newer_than((0, 10, 2)) else " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", QUICK)
# Tracing makes many small objects, and each full collection walks all that earlier tests left.
gc.set_threshold(100_000)


@pytest.fixture(scope="session", autouse=True)
def devices_and_cache(tmp_path_factory):
    shared = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        shared = shared.parent
    os.environ["XDG_CACHE_HOME"] = str(shared / "cache")
    process.configure(Compute(cpu_devices=4))


@pytest.fixture
def use_devices(monkeypatch):
    """Call it with a count, and later runs take only that many of the devices."""
    over = Layout.over

    def use(count):
        devices = jax.devices()[:count]
        assert len(devices) == count
        monkeypatch.setattr(Layout, "over", lambda own=None, **sizes: over(own or devices, **sizes))

    return use


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module", autouse=True)
def figures_only_where_they_are_looked_at(request):
    """Drawing a run's figures takes longer than a small run."""
    with pytest.MonkeyPatch.context() as patch:
        if not getattr(request.module, "DRAWS_FIGURES", False):
            patch.setattr("vmcspring.workflow.api._draw", lambda folder: None)
        yield


@pytest.fixture(scope="module", autouse=True)
def costs_only_where_they_are_looked_at(request):
    """Estimating them takes many times longer than the rest of a dry run."""
    with pytest.MonkeyPatch.context() as patch:
        if not getattr(request.module, "ESTIMATES_COSTS", False):
            patch.setattr(planning, "plan_run", lambda settings: planning.Plan(settings, 0, 0))
        yield


@pytest.fixture(scope="module")
def steps_traced_once():
    """A module's runs share their compiled steps, as a scan's do."""
    with CompiledCache().in_use():
        yield
