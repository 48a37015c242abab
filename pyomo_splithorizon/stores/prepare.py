"""Simplify a Program before it is taken apart: fewer variables, finite ranges, plain stores."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..program.arrays import (
    Floats,
    Ints,
    Mask,
    activity,
    entry_rows,
    first_of_each,
    from_entries,
    row_lengths,
)
from ..program.program import NONE, VARIABLE, Columns, Links, Program, Rows
from ..program.slices import without_implied
from .curved_flows import with_bands, with_squares


class Unfit(Exception):
    """Why store tables do not apply to a model, as a clause for the user to read."""


@dataclass(frozen=True)
class Prepared:
    """A program with the same optimum, whose first columns are the original's.

    Attributes
    ----------
    program
        With propagated bounds. Its links are the stores' balances, and all are equalities.
    declared
        Shape (2, columns). Bounds that do not follow from the rows, and so must be kept.
    original
        The program before this step, with propagated bounds and without implied rows.
    absorbed, absorbing
        Variables that stood in one equality alone and were solved for, and those rows.
    row_prices
        The multiple of each row that was taken off the cost to remove them.
    squares
        The added squares of flows, which are to be equal in every store that has the flow.
    pins, pin_prices
        The last rows, one for each open variable, and their prices as far as those are known.
    """

    program: Program
    declared: Floats
    original: Program
    absorbed: Ints
    absorbing: Ints
    row_prices: Floats
    squares: Ints
    pins: Ints
    pin_prices: Floats

    def inward(self, point: Floats) -> Floats:
        """A point of the original program, with the slacks of its balances added."""
        program, width = self.program, self.original.width
        c, point = program.columns, np.append(point[:width], program.columns.lower[width:])
        value, added = program.rows.matrix @ point, sp.coo_array(program.rows.matrix[:, width:])
        is_band = c.integer[width + added.col]
        point[width + added.col[is_band & (value > program.rows.upper)[added.row]]] = 1.0
        slacks = sp.coo_array(
            (added.data[~is_band], (added.row[~is_band], added.col[~is_band])), added.shape
        )
        missing = (program.rows.lower - program.rows.matrix @ point)[slacks.row]
        point[width + slacks.col] += missing / slacks.data
        point[width:] = np.clip(point[width:], c.lower[width:], c.upper[width:])
        return point

    def outward(self, point: Floats) -> Floats:
        """The original program's point, with true terms and the absorbed variables filled in."""
        original, c = self.original, self.original.columns
        point = original.exact(np.clip(point[: original.width], c.lower, c.upper))
        point[self.absorbed] = 0.0
        rows = original.rows.take(self.absorbing)
        if len(rows):
            pivot = rows.matrix[np.arange(len(rows)), self.absorbed]
            point[self.absorbed] = (rows.lower - rows.matrix @ point) / pivot
        return point


def prepare(program: Program, boxed: Program, open_variables: Ints) -> Prepared:
    """Simplify `boxed`, which is `program` with propagated bounds. Raises Unfit without a store.

    The `open_variables` tie the program to other periods. Each is left as it is, and gets a row of
    its own through which it can be given any cost.
    """
    original = without_implied(boxed)
    declared = np.array([program.columns.lower, program.columns.upper])
    simple = _with_stores_only(_with_true_openings(original))
    simple, absorbed, absorbing, prices = _without_lone_variables(simple, declared, open_variables)
    simple = with_bands(_with_slacks(_with_known_ends(_with_useful_ranges(simple, open_variables))))
    simple, squares = with_squares(simple, declared)
    c = simple.columns
    added = np.array([c.lower, np.where(c.lower == c.upper, c.upper, np.inf)])[:, original.width :]
    declared, pins = np.hstack([declared, added]), len(simple.rows) + np.arange(len(open_variables))
    if len(pins):
        rows = Rows.of_parts(simple.width, [(open_variables, 1.0)], 0.0, 0.0, implied=False)
        simple = simple.extended(rows=[rows])
    taken_out = absorbed, absorbing, prices
    return Prepared(simple, declared, original, *taken_out, squares, pins, np.zeros(len(pins)))


def _with_true_openings(program: Program) -> Program:
    """A first balance that is shorter than the next opens from a number, and not from a flow."""
    links, period = program.links, program.columns.period
    length = row_lengths(program.rows.matrix)[links.row]
    first = (np.diff(links.chain, prepend=-1) != 0) & (np.diff(links.chain, append=-1) == 0)
    first &= (length < np.roll(length, -1)) & (period[links.opening] <= period[links.closing])
    links = dataclasses.replace(links, opening=np.where(first, NONE, links.opening))
    return dataclasses.replace(program, links=links)


def _with_stores_only(program: Program) -> Program:
    """Keep the chains with a bounded state that is not itself a flow, as in a ramp with a slack."""
    links, c, rows = program.links, program.columns, program.rows
    if not len(links.row):
        raise Unfit("no row carries a state from one period to the next")
    matrix = rows.matrix[links.row]
    row, equality = entry_rows(matrix), (rows.lower == rows.upper)[links.row]
    foreign = (matrix.indices != links.opening[row]) & (matrix.indices != links.closing[row])
    chain_of = np.full(program.width, NONE)
    chain_of[links.closing] = links.chain
    flows_of = np.zeros(links.chain.max() + 1)
    flows_of[links.chain] = np.bincount(row, foreign)  # of the last link, as the first may be odd
    # Two ponds joined by a pipe are in each other's balance, and both are stores.
    into = chain_of[matrix.indices[foreign]], links.chain[row[foreign]]
    feeds = from_entries(
        into[0][into[0] >= 0],
        into[1][into[0] >= 0],
        np.ones((into[0] >= 0).sum()),
        (len(flows_of),) * 2,
    )
    one_way = (feeds > 0).sum(axis=1) > ((feeds > 0).multiply(feeds.T > 0)).sum(axis=1)
    loose = np.bincount(links.chain, ~equality) > 0
    endless = np.isinf(c.upper - c.lower)[links.closing]
    endless |= np.isinf(c.upper - c.lower)[links.opening] & (links.opening != NONE)
    unfit = (np.bincount(links.chain, endless) > 0) | (one_way & (loose | (flows_of <= 2)))
    if unfit.all():
        name = program.column_name(links.closing[np.argmax(endless)])
        raise Unfit(f"the state `{name}` has no finite range")
    links = links.take(~unfit[links.chain])
    chain = np.unique(links.chain, return_inverse=True)[1]
    return dataclasses.replace(program, links=dataclasses.replace(links, chain=chain))


def _plain(program: Program, open_variables: Ints) -> Mask:
    """The continuous variables that are in no term and no balance, and are not open."""
    c = program.columns
    plain = np.append((c.kind == VARIABLE) & ~c.integer, False)
    plain[c.left] = plain[c.right] = plain[open_variables] = False
    plain[program.rows.matrix[program.links.row].indices] = False
    return plain[:-1]


def _without_lone_variables(
    program: Program, declared: Floats, open_variables: Ints
) -> tuple[Program, Ints, Ints, Floats]:
    """Solve for each variable that only one equality holds. Its bounds become that row's limits."""
    rows, c, matrix = program.rows, program.columns, program.rows.matrix.copy()
    row, j = entry_rows(matrix), matrix.indices
    lone = (
        _plain(program, open_variables)
        & (np.bincount(j, minlength=program.width) == 1)
        & (c.lower < c.upper)
    )
    entries = np.flatnonzero(lone[j] & (rows.lower == rows.upper)[row])
    reach = np.abs(matrix.data[entries]) * (c.upper - c.lower)[j[entries]]
    entries = entries[first_of_each(row[entries], -reach)]
    which, column, pivot = row[entries], j[entries].copy(), matrix.data[entries]
    prices = np.zeros(len(rows))
    prices[which] = program.cost[column] / pivot
    cost = program.cost - prices @ matrix
    cost[column] = 0.0
    constant = program.constant + float(prices[which] @ rows.lower[which])
    room = np.sort(pivot * declared[:, column], axis=0)
    lower, upper = rows.lower.copy(), rows.upper.copy()
    lower[which], upper[which] = rows.lower[which] - room[1], rows.upper[which] - room[0]
    matrix.data[entries] = 0.0
    matrix.data[(np.isinf(lower) & np.isinf(upper))[row]] = 0.0
    matrix.eliminate_zeros()
    rows = dataclasses.replace(rows, matrix=matrix, lower=lower, upper=upper)
    simple = dataclasses.replace(program, rows=rows, cost=cost, constant=constant)
    return simple, column, which, prices


def _with_useful_ranges(program: Program, open_variables: Ints) -> Program:
    """Cut off the values of a variable, such as a penalty, that only cost and help no row."""
    rows, c = program.rows, program.columns
    matrix, plain = rows.matrix, _plain(program, open_variables)
    row, j, a = entry_rows(matrix), matrix.indices, matrix.data
    bounds = np.array([c.lower, c.upper])
    for side, sign in ((1, 1.0), (0, -1.0)):
        rises = sign * a > 0  # whether going further raises the row
        helped = np.where(rises, rows.lower[row], rows.upper[row])
        chosen = plain & (sign * program.cost >= 0) & np.isfinite(bounds[1 - side])
        k = np.flatnonzero(chosen[j] & np.isfinite(helped))
        least, most = activity(matrix, *bounds)
        worst = np.where(rises[k], least[row[k]], most[row[k]])
        enough = sign * bounds[1 - side]
        np.maximum.at(enough, j[k], sign * (bounds[1 - side][j[k]] + (helped[k] - worst) / a[k]))
        bounds[side] = np.where(
            chosen, sign * np.minimum(enough, sign * bounds[side]), bounds[side]
        )
    return program.with_bounds(*bounds)


def _with_known_ends(program: Program) -> Program:
    """Give a closing state back to a last balance that has lost it, since it was fixed."""
    links, rows, c = program.links, program.rows, program.columns
    last = np.flatnonzero(np.diff(links.chain, append=-1) != 0)
    held = sp.coo_array(rows.matrix[:, links.closing[last]])
    row, link, length = held.row, last[held.col], row_lengths(rows.matrix)
    fits = (length[row] == length[links.row[link]] - 1) & ~np.isin(row, links.row)
    fits &= program.row_period[row] == program.row_period[links.row[link]] + 1
    fits &= (rows.lower == rows.upper)[row] & (np.bincount(row)[row] == 1 if len(row) else True)
    chosen = np.flatnonzero(fits)
    chosen = chosen[first_of_each(link[chosen])]
    if not len(chosen):
        return program
    row, link, pivot = row[chosen], link[chosen], -held.data[chosen]
    opening, closing = links.closing[link], program.width + np.arange(len(row))
    level = (c.lower[opening] + c.upper[opening]) / 2
    added = Columns.new(len(row), lower=level, upper=level, period=program.row_period[row])
    wider = _with_entries(program, added, row, pivot, rows.lower[row] + pivot * level)
    links = Links.joined([links, Links(row, opening, closing, links.chain[link])])
    return dataclasses.replace(wider, links=links.take(np.argsort(links.chain, kind="stable")))


def _with_entries(
    program: Program, added: Columns, rows: Ints, weights: Floats, levels: Floats
) -> Program:
    """Put one new column into each of some rows, and make those equalities."""
    wider = program.extended(added)
    columns, old = program.width + np.arange(len(rows)), wider.rows
    matrix = old.matrix + from_entries(rows, columns, weights, old.matrix.shape)
    lower, upper = old.lower.copy(), old.upper.copy()
    lower[rows] = upper[rows] = levels
    return dataclasses.replace(
        wider, rows=dataclasses.replace(old, matrix=matrix, lower=lower, upper=upper)
    )


def _with_slacks(program: Program) -> Program:
    """Make an equality of each balance that is an inequality."""
    rows, c = program.rows, program.columns
    which = program.links.row[(rows.lower < rows.upper)[program.links.row]]
    if not len(which):
        return program
    least, most = activity(rows.matrix[which], c.lower, c.upper)
    capped = np.isfinite(rows.upper[which])
    level = np.where(capped, rows.upper[which], rows.lower[which])
    room = np.where(capped, level - np.maximum(least, rows.lower[which]), most - level)
    added = Columns.new(
        len(which), lower=0.0, upper=np.maximum(room, 0.0), period=program.row_period[which]
    )
    return _with_entries(program, added, which, np.where(capped, 1.0, -1.0), level)
