"""Read the file of `--transition`: the chances of each stage's scenario, by the one before."""

from __future__ import annotations

from collections.abc import Sequence

from ..errors import DataError
from ..series.cells import read_sheet
from ..series.sheet import Unreadable


def read_transition(path: str, names: Sequence[str]) -> dict[str, dict[str, float]]:
    """Return a table with the scenarios' `names` across its top and down its side, as rows by name.

    Raises
    ------
    DataError
        If a name is missing, unknown or repeated, or a cell is not a number.
    """
    try:
        return _table(read_sheet(path, None, None).rows, names)
    except Unreadable as reason:
        raise DataError(f"{path}: {reason}.") from None


def _table(
    rows: Sequence[tuple[int, Sequence[str]]], names: Sequence[str]
) -> dict[str, dict[str, float]]:
    filled = [(number, [cell for cell in cells if cell]) for number, cells in rows if any(cells)]
    count, listed = len(names), ", ".join(names)
    top = next(
        (k for k, row in enumerate(filled) if sorted(row[1][-count:]) == sorted(names)), None
    )
    if top is None:
        raise Unreadable(f"no row names the scenarios. Head the columns with these: {listed}")
    heads, table = filled[top][1][-count:], {}
    for number, (name, *cells) in filled[top + 1 :]:
        if name not in names or name in table:
            raise Unreadable(
                f"row {number} begins with `{name[:40]}`. Give one row for each of these: {listed}"
            )
        try:
            table[name] = dict(zip(heads, map(_chance, cells), strict=True))
        except ValueError:
            raise Unreadable(
                f"row {number} must have {count} numbers after its name. Write 0 for no chance"
            ) from None
    if missing := [name for name in names if name not in table]:
        raise Unreadable(f"there is no row for {missing[0]!r}. Add one")
    return table


def _chance(text: str) -> float:
    """A chance is at most 1, so a comma in it can only be a decimal mark."""
    return float(text.removesuffix("%").replace(",", ".")) / (100 if text.endswith("%") else 1)
