"""What counts as a mistake rather than a large job. All are far past what VMC can afford."""

from vmcspring.errors import InputError

MAX_FILE_BYTES = 10_000_000
MAX_LINES = 100_000
MAX_LINES_OF_OTHER_FORMATS = 1_000_000
MAX_LINE_LENGTH = 10_000
MAX_ATOMS = 500
MAX_ELECTRONS = 1_000
MAX_COORDINATE_BOHR = 10_000.0
MIN_DISTANCE_BOHR = 0.01
MAX_CELL_ASPECT = 100
RS_RANGE = 0.01, 500.0  # bohr


def check_atom_count(count: int, where: str) -> None:
    if count == 0:
        raise InputError(f"{where}: there are no atoms.")
    if count > MAX_ATOMS:
        raise InputError(f"{where}: {count} atoms are more than the limit of {MAX_ATOMS}.")
