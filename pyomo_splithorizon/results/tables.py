"""Numbers by period and by series, kept as arrays until someone asks for a DataFrame."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..program.arrays import Floats, Ints
from ..reading.periods import UNKNOWN, series_name
from ..reading.read import Reading

if TYPE_CHECKING:
    import pandas as pd


def _nothing() -> Ints:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True)
class Table:
    """A sparse table with a row for each period and a column for each series of variables.

    Attributes
    ----------
    labels, names
        Of the rows and of the columns.
    period, series : (cells,) int
        The row and the column of each filled cell.
    chosen : (cells,) int
        Where each filled cell's number is in `values`.
    values : (variables,) float, or a function that returns them
        A function puts off the work until the table is used.
    """

    labels: Sequence[Any] = ()
    names: Sequence[Hashable] = ()
    period: Ints = field(default_factory=_nothing)
    series: Ints = field(default_factory=_nothing)
    chosen: Ints = field(default_factory=_nothing)
    values: Floats | Callable[[], Floats] = field(default_factory=_nothing)

    @classmethod
    def of(cls, reading: Reading, variables: Ints, values: Floats | Callable[[], Floats]) -> Table:
        """Return the table of one value for each of `variables`, as the reading numbers them.

        Variables without a period are left out.
        """
        periods = reading.periods
        chosen = np.flatnonzero(variables < len(periods.period))
        chosen = chosen[periods.period[variables[chosen]] != UNKNOWN]
        variables = variables[chosen]
        labels = dict(enumerate(periods.labels)) | periods.beyond
        present, period = np.unique(periods.period[variables], return_inverse=True)
        shown, series = np.unique(periods.series[variables], return_inverse=True)
        names = [periods.series_keys[k] for k in shown]
        return cls([labels[k] for k in present], names, period, series, chosen, values)

    @classmethod
    def joined(cls, tables: Sequence[Table]) -> Table:
        """Return the cells of several tables in one, with rows and columns as they first occur."""
        labels: dict[Any, int] = {}
        names: dict[Hashable, int] = {}
        rows, series, values = [_nothing()], [_nothing()], [np.zeros(0)]
        for table in tables:
            for known, own, places, all_places in (
                (labels, table.labels, table.period, rows),
                (names, table.names, table.series, series),
            ):
                numbers = np.array([known.setdefault(one, len(known)) for one in own], dtype=int)
                all_places.append(numbers[places])
            values.append(np.asarray(table.computed().values)[table.chosen])
        cells = np.concatenate(values)
        period, column = np.concatenate(rows), np.concatenate(series)
        return cls(list(labels), list(names), period, column, np.arange(len(cells)), cells)

    def computed(self) -> Table:
        """Return the table with its values as an array, computing them if that was put off."""
        return dataclasses.replace(self, values=self.values()) if callable(self.values) else self

    def index(self) -> pd.Index:
        """Return the labels of the rows."""
        import pandas as pd

        index = pd.Index(list(self.labels))
        if index.nlevels == 1:
            index.name = "period"
        return index

    def frame(self) -> pd.DataFrame:
        """Return the table as a DataFrame, with NaN in the empty cells."""
        import pandas as pd

        cells = np.full((len(self.labels), len(self.names)), np.nan)
        cells[self.period, self.series] = np.asarray(self.computed().values)[self.chosen]
        frame = pd.DataFrame(cells, self.index(), [series_name(name) for name in self.names])
        return frame[sorted(frame.columns, key=lambda name: name.partition("[")[0])]
