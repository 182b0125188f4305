"""Made-up SLURM and Open MPI environments. JAX's own detection runs, and nothing connects."""

import os
import subprocess
import threading
from types import SimpleNamespace
from unittest import mock

import jax
import pytest
from jax._src import clusters, distributed

from tests.support import ROOT
from vmcspring.config.schema import Compute
from vmcspring.errors import InputError
from vmcspring.parallel import cluster, launchers
from vmcspring.parallel.backend import process, versions, xla
from vmcspring.parallel.layout import Layout
from vmcspring.phases.compilation import steps as compilation

SRUN = {
    "SLURM_JOB_ID": "4097",
    "SLURM_STEP_NODELIST": "node[07-08]",
    "SLURM_STEP_NUM_TASKS": "4",
    "SLURM_NTASKS": "4",
    "SLURM_PROCID": "0",
    "SLURM_LOCALID": "0",
}
PTY = {"SLURM_PTY_PORT": "45418"}
MPIRUN = {
    "OMPI_COMM_WORLD_SIZE": "8",
    "OMPI_COMM_WORLD_RANK": "6",
    "OMPI_COMM_WORLD_LOCAL_SIZE": "4",
    "OMPI_COMM_WORLD_LOCAL_RANK": "2",
    "JAX_COORDINATOR_PORT": "5000",
}
MPIRUN_5 = MPIRUN | {"PMIX_NAMESPACE": "prterun-gpu-node-7-3903919@1"}


@pytest.fixture
def join(monkeypatch):
    """Join in an environment. Return the coordinator, count, rank and GPUs, or None if alone."""
    launcher_kinds = [clusters.OmpiCluster, clusters.SlurmCluster]  # the others ask a network
    monkeypatch.setattr(clusters.ClusterEnv, "_cluster_types", launcher_kinds)
    monkeypatch.setattr(distributed, "_jax", mock.Mock())
    monkeypatch.setattr(versions, "keep_collectives_on", mock.Mock())

    def join(environment, terminal=None, **flags):
        state, settings = distributed.State(), {}

        def initialize(*arguments, **options):
            with mock.patch.object(distributed.config, "update", settings.__setitem__):
                state.initialize(*arguments, **options)

        monkeypatch.setattr(os, "environ", dict(environment))
        monkeypatch.setattr(jax.config, "update", settings.__setitem__)
        monkeypatch.setattr(jax.distributed, "initialize", initialize)
        monkeypatch.setattr(launchers.psutil.Process, "terminal", lambda _: terminal)
        cluster.join(**flags)
        gpus = settings.get("jax_cuda_visible_devices")
        place = state.coordinator_address, state.num_processes, state.process_id, gpus
        return place if state.client else None

    return join


def test_tasks_join_although_they_inherit_an_interactive_shells_port(join):
    assert join(SRUN | PTY) == ("node07:61441", 4, 0, "0")
    last = {"SLURM_PROCID": "3", "SLURM_LOCALID": "1"}
    assert join(SRUN | PTY | last) == ("node07:61441", 4, 3, "1")
    itself = {"SLURM_TASK_PID": str(os.getpid())}  # srun --pty vmcspring train
    assert join(SRUN | PTY | itself, terminal="/dev/pts/0") == ("node07:61441", 4, 0, "0")


def test_a_process_that_was_started_once_runs_alone(join):
    assert join(SRUN | PTY, terminal="/dev/pts/0") is None
    assert join({"SLURM_JOB_ID": "1", "SLURM_NTASKS": "4"}) is None
    assert join(SRUN | {"OMPI_COMM_WORLD_SIZE": "1"}) is None
    assert join(MPIRUN_5, processes=1) is None
    assert "XLA_FLAGS" not in os.environ


@pytest.mark.parametrize("around", [{}, SRUN, SRUN | PTY])
def test_open_mpi_ranks_join_whatever_job_is_around_them(join, around):
    version_4 = MPIRUN | {"OMPI_MCA_orte_hnp_uri": "1531576320.0;tcp://127.0.0.1:34911"}
    assert join(around | version_4) == ("127.0.0.1:5000", 8, 6, "2")
    assert join(around | MPIRUN_5) == ("gpu-node-7:5000", 8, 6, "2")
    assert join(around | MPIRUN, coordinator="first:1") == ("first:1", 8, 6, "2")
    assert join(around | MPIRUN_5 | {"OMPI_COMM_WORLD_LOCAL_SIZE": "8"})[0] == "127.0.0.1:5000"
    assert join(around | MPIRUN_5 | {"CUDA_VISIBLE_DEVICES": "2"})[3] == "0"
    assert join(around | MPIRUN_5 | {"JAX_LOCAL_DEVICE_IDS": "2,3"})[3] == "2,3"


@pytest.mark.parametrize(
    ("environment", "cause"),
    [
        (MPIRUN, "on which host.*--coordinator"),
        (MPIRUN_5 | {"OMPI_COMM_WORLD_RANK": "0"}, "not on gpu-node-7.*--coordinator"),
        ({"SLURM_STEP_NUM_TASKS": "2"}, "Cannot join.*--coordinator"),
        ({"SLURM_STEP_NUM_TASKS": "two"}, "SLURM_STEP_NUM_TASKS"),
    ],
)
def test_an_environment_that_says_too_little_is_refused(join, environment, cause):
    with pytest.raises(InputError, match=cause):
        join(environment)


@pytest.mark.parametrize(
    "binding",
    [
        {"SLURM_GPUS_PER_TASK": "1"},
        {"SLURM_TRES_PER_TASK": "cpu=4,gres/gpu=1"},
        {"SLURM_TRES_BIND": "gres/gpu:single:1"},
    ],
)
def test_tasks_whose_gpus_slurm_hides_from_each_other_are_refused(join, binding):
    own_gpu = SRUN | {"SLURM_STEP_NUM_NODES": "2", "CUDA_VISIBLE_DEVICES": "0"}
    bound, second = own_gpu | binding, {"SLURM_PROCID": "1", "SLURM_LOCALID": "1"}
    for task in (bound, bound | second):
        with pytest.raises(InputError, match=r"--gpus-per-task.*NCCL.*--gpu-bind=none"):
            join(task)
    unbound = {"SLURM_GPU_BIND": "none", "CUDA_VISIBLE_DEVICES": "0,1"}
    assert join(bound | second | unbound)[3] == "1"
    assert join(bound | {"SLURM_STEP_NUM_NODES": "4"})[3] == "0"  # one task on each machine
    assert join(own_gpu | second | {"CUDA_VISIBLE_DEVICES": "1"})[3] == "0"  # set by a script
    assert join(bound | {"NCCL_P2P_DISABLE": "1"}) and join(bound | {"JAX_PLATFORMS": "cpu"})
    assert join(bound, processes=1) is None


@pytest.mark.parametrize("shared_tuning", [False, True])
def test_gpus_either_do_not_share_autotuning_or_compile_in_step(join, monkeypatch, shared_tuning):
    join(SRUN | ({"XLA_FLAGS": "--xla_gpu_shard_autotuning=true"} if shared_tuning else {}))
    assert ("--xla_gpu_autotune_level=0" in os.environ["XLA_FLAGS"]) != shared_tuning
    assert xla.gpu_options(None) == ({} if shared_tuning else xla.gpu_options("cublas"))
    settings = {}
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax.distributed, "is_initialized", lambda: True)
    monkeypatch.setattr(jax, "__version_info__", (0, 10, 2))
    process.configure(Compute())
    assert settings["jax_enable_compilation_cache"] != shared_tuning

    release, started = threading.Event(), []
    monkeypatch.setattr(compilation, "_compile", lambda _: release.wait(0.05 + (not shared_tuning)))
    layout = mock.Mock(
        Layout, jit=lambda name, **_: SimpleNamespace(lower=lambda: started.append(name))
    )
    needed, later = (compilation.Step(layout, name, tuple) for name in ("needed", "later"))
    compilation.compile_ahead([needed], [later])
    release.set()
    assert started == (["needed"] if shared_tuning else ["needed", "later"])


@pytest.mark.parametrize("status", [0, 1, 75])
def test_the_requeue_script_lets_all_tasks_finish_and_requeues_a_saved_run(tmp_path, status):
    for name, code in {"srun": status, "scontrol": 0}.items():
        (tmp_path / name).write_text(f'#!/bin/sh\necho {name} "$@"\nexit {code}\n')
        (tmp_path / name).chmod(0o755)
    done = subprocess.run(
        ["bash", ROOT / "scripts/slurm_requeue.sh", "--config=n2_spring"],
        env={"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
        | {"SLURM_CPUS_PER_TASK": "4"},
        capture_output=True,
        text=True,
    )
    srun, *rest = done.stdout.splitlines()
    assert {"--kill-on-bad-exit=0", "--cpus-per-task=4"} <= set(srun.split("vmcspring")[0].split())
    assert (done.returncode, rest) == (status, ["scontrol requeue 7"] * (status == 75))
