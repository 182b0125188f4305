"""<S^2> in the printed tables of campaigns."""

from collections.abc import Mapping, Sequence


def spelled_spin(value: float, error: float) -> str:
    return f"{value:z.3f} +/- {error:.3f}"


def with_spin_column(
    table: Sequence[tuple[str, ...]], spins: Sequence[Mapping[str, float] | None]
) -> list[tuple[str, ...]]:
    """`table`, whose first row is its heading, with a column of the other rows' <S^2>.

    Older runs did not measure it. If no row has it, the column is left out.
    """
    if not any(spins):
        return list(table)
    cells = [spelled_spin(spin["value"], spin["error"]) if spin else "" for spin in spins]
    return [(*row, cell) for row, cell in zip(table, ["<S^2>", *cells], strict=True)]
