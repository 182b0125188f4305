"""A real Slurm, which `make test-cluster` starts."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.campaigns.commands import batch, paced_flags, records_of, rows_of
from tests.support import ROOT, finish, launch, record_of, study_table, wait_for_rows
from vmcspring.storage import RunFolder

pytestmark = pytest.mark.cluster
SLURM = "--executor=slurm"
HELIUM = {"system.molecule": "He"}
STUDY = """
from tests.support import toy
from vmcspring.studies import Start, Study, Variant

def get_study():
    return Study("own", [Variant("plain", Start("he", toy("unused")))])
"""


def output_of(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def queue():
    return output_of("squeue", "--noheader", "--format=%i").split()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.5)


@pytest.fixture(autouse=True)
def own_slurm(tmp_path, monkeypatch):
    assert "ClusterName=loopback" in Path(os.environ["SLURM_CONF"]).read_text()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    yield
    for job in queue():
        output_of("scancel", job)
    wait_until(lambda: not queue())


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """What the batch gives in one process."""
    workdir = tmp_path_factory.mktemp("alone")
    assert finish(batch(workdir, systems=["He", "H"]))[0] == 0
    return records_of(workdir)


def test_a_batch_is_found_in_the_queue_and_outlives_a_cancelled_job(alone):
    Path("hold").touch()
    first = batch("all", SLURM, "--slurm.partition=test", systems=alone)
    for name in alone:
        wait_for_rows(first, f"all/{name}_spring", "train", 2)
    first.send_signal(signal.SIGINT)
    code, output = finish(first)
    jobs = dict(re.findall(r"(\w+) is submitted as job (\d+)", output))
    assert code == 75 and sorted(queue()) == sorted(jobs.values()), output

    again = batch("all", SLURM, systems=alone)
    assert ["in the queue already" in again.stdout.readline() for _ in jobs] == [True, True]
    output_of("scancel", jobs["H"])
    wait_until(lambda: jobs["H"] not in queue())
    Path("hold").unlink()
    code, output = finish(again)
    assert code == 3 and "submitted" not in output, output
    assert rows_of("all")["He"]["energy"] and rows_of("all")["H"]["status"] == "failed"

    code, output = finish(batch("all", SLURM, systems=alone))
    assert code == 0 and output.count("submitted") == 1, output
    assert "Resuming train" in Path("all/H_spring/vmcspring.log").read_text()
    assert records_of("all") == alone


def test_a_job_at_its_time_limit_saves_and_is_requeued(alone):
    Path("hold").touch()
    code, output = finish(batch("all", SLURM, "--slurm.time=1", systems=["He"]))
    (job,) = re.findall(r"submitted as job (\d+)", output)
    assert code == 0, output
    assert "Restarts=0" not in output_of("scontrol", "show", "job", job)
    assert "Resuming train" in Path("all/He_spring/vmcspring.log").read_text()
    assert records_of("all")["He"] == alone["He"]


def test_a_studys_job_may_have_two_tasks():
    Path("own.py").write_text(STUDY)
    code, output = finish(launch("study", "own.py", SLURM, "--slurm.ntasks_per_node=2"))
    assert code == 0, output
    assert study_table(Path("studies/own/own"))[0]["status"] == "finished"
    assert "2 processes" in Path("studies/own/runs/he/plain_seed0/vmcspring.log").read_text()


def test_what_slurm_refuses_is_said():
    code, output = finish(batch("all", SLURM, "--slurm.partition=nowhere"))
    assert code == 2 and "invalid partition" in output.lower(), output


def test_two_tasks_under_srun_make_one_run(alone):
    output = output_of("srun", "--ntasks=2", "vmcspring", "train", *paced_flags("run", HELIUM))
    assert "2 processes" in output and output.count("Energy:") == 1
    energy = RunFolder("run").read_metrics("train")["energy"][0]
    header, first = alone["He"]["train"][:2]
    assert energy == pytest.approx(float(first[header.index("energy")]), abs=1e-5)


def test_the_script_requeues_a_run_of_two_tasks():
    """The script's own sizes are for two nodes with GPUs."""
    Path("hold").touch()
    sizes = [
        "--nodes=1",
        "--ntasks-per-node=2",
        "--cpus-per-task=1",
        "--time=2",
        "--signal=USR1@45",
    ]
    script = (ROOT / "scripts/slurm_requeue.sh").read_text()
    Path("job.sh").write_text(re.sub(r"#SBATCH --gpus.*\n", "", script))
    job = output_of("sbatch", "--parsable", *sizes, "job.sh", *paced_flags("run", HELIUM)).strip()
    wait_until(lambda: not queue())
    log = Path(f"slurm-{job}.out").read_text()
    assert "SIGUSR1 stopped" in log and "Resuming train" in log, log
    assert "JobState=COMPLETED" in output_of("scontrol", "show", "job", job)
    assert len(record_of("run")["train"]) == 1 + 200 and RunFolder("run").read_result()
