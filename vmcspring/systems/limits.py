"""Limits on the input. Each is far past what VMC can afford, so only a mistake exceeds one."""

from vmcspring.errors import InputError

MAX_FILE_BYTES = 10_000_000
MAX_LINES = 100_000  # of an XYZ file
MAX_LINES_OF_OTHER_FORMATS = 1_000_000  # a program's output holds much besides atoms
MAX_LINE_LENGTH = 10_000  # characters
MAX_ATOMS = 500
MAX_ELECTRONS = 1_000
MAX_COORDINATE_BOHR = 10_000.0
MIN_DISTANCE_BOHR = 0.01  # between two nuclei
MAX_CELL_ASPECT = 100  # a cell's longest reduced vector over its shortest
RS_RANGE = 0.01, 500.0  # bohr; of the electron gas's r_s


def check_atom_count(count: int, where: str) -> None:
    if count == 0:
        raise InputError(f"{where}: there are no atoms.")
    if count > MAX_ATOMS:
        raise InputError(f"{where}: {count} atoms are more than the limit of {MAX_ATOMS}.")
