"""Each shape of real plants fits the tables and gets a tight bound, however it is spelled."""

import numpy as np
import pytest

from pyomo_splithorizon.clock import Clock
from pyomo_splithorizon.stores.prices import Climb, row_sizes

from cases import VALLEY_SPELLINGS, Valley
from proofs import SLACK, Proof
from truth import best_found

SHAPES = {
    "plain": Valley(),
    "pump": Valley(lift=0.2),
    "curved level": Valley(level="root", when="closing"),
    "mean level": Valley(when="mean"),
    "hill chart": Valley(hill=0.3),
    "shared tunnel": Valley(units=2, tunnel=0.2),
    "battery with losses": Valley(battery="losses"),
    "battery with square losses": Valley(battery="square"),
    "battery that cannot do both": Valley(battery="exclusive"),
    **{f"Piecewise {kind}": Valley(level=kind) for kind in ("INC", "CC", "DCC", "MC")},
    "binary times power": Valley(commitment="product"),
    "start costs": Valley(commitment="start"),
    "start and stop binaries": Valley(commitment="start_stop"),
    "minimum up time": Valley(commitment="minimum_up"),
    "lag": Valley(starts=(0.6, 0.3), lag=1),
    "tailwater": Valley(starts=(0.6, 0.3), tailwater=0.2),
    "leak": Valley(leak=0.05),
    "inequality balance": Valley(spill="inequality", starts=(0.95,), release=0.1),
    "cyclic": Valley(cyclic=True, level="flat"),
    "load": Valley(load=0.2),
    "load on two stores": Valley(load=0.2, battery="losses"),
    "budget": Valley(budget=0.4),
    "power cap": Valley(cap=0.4),
    "ramp": Valley(ramp=0.15, level="flat"),
}


def gap_of(valley, spelling, aim):
    """The raw bound's gap after price steps, which stop at a gap of `aim`."""
    model, options = valley.build(spelling)
    best, proof = best_found(model)[0], Proof(model, options)
    tables, cost = proof.tables(), proof.sign * best
    plan = tables.solve(proof.prices(tables), Clock())
    bound, climb = plan.bound, Climb(row_sizes(tables.found), np.zeros(len(plan.prices)))
    for _ in range(40 if len(plan.prices) else 0):
        if cost - bound <= aim * abs(cost):
            break
        prices, climb = climb.step(tables.found, plan, cost)
        plan = tables.solve(prices, Clock())
        bound, climb = max(bound, plan.bound), climb if plan.bound > bound else climb.shortened()
    return (cost - bound) / abs(cost)


@pytest.mark.parametrize("shape", SHAPES)
def test_shape_gets_a_tight_bound(shape):
    assert -SLACK <= gap_of(SHAPES[shape], "blocks", 1e-3) <= 1e-3


@pytest.mark.parametrize(
    "valley",
    [Valley(lift=0.2, level="parabola"), Valley(units=2, commitment="start"), Valley(hill=0.3)],
    ids=["pump", "units", "hill chart"],
)
def test_spellings_and_units_give_the_same_bound(valley):
    def bound(spelling, volume=1.0, money=1.0):
        tables = Proof(*valley.in_units(volume, money).build(spelling)).tables()
        assert not len(tables.found.groups.priced)
        return tables.solve(np.zeros(0), Clock()).bound / money

    first, *others = map(bound, VALLEY_SPELLINGS)
    assert [*others, bound("inline", 1e7, 1e4)] == pytest.approx([first] * 4, rel=2e-4)
