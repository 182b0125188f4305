"""Batches as processes, in the current folder."""

import csv
from pathlib import Path

from tests.support import ROOT, TOY, flags, launch, record_of

SYSTEMS = ("He", "H", "Li+")
KEYS = TOY | {"system.molecule": None, "compute.cpu_devices": 1}
KEYS |= {"train.iterations": 200, "checkpoint.every": 1000}


def paced_flags(workdir, changes=None):
    return [f"--config={ROOT}/tests/campaigns/paced.py", *flags(workdir, KEYS | (changes or {}))]


def batch(workdir, *more, systems=SYSTEMS):
    return launch("batch", *systems, *paced_flags(workdir), *more)


def rows_of(workdir):
    with Path(workdir, "batch.csv").open() as file:
        return {row["system"]: row for row in csv.DictReader(file)}


def records_of(workdir):
    return {name: record_of(Path(workdir, row["folder"])) for name, row in rows_of(workdir).items()}
