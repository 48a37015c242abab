"""What `explain` says of the store tables."""

import pyomo.environ as pyo
import two_reservoirs

import pyomo_splithorizon as sh

from cases import pond, prices


def test_it_names_the_stores_and_what_is_priced():
    m = pond()
    m.ramp = pyo.Constraint([1, 2], rule=lambda m, t: m.flow[t] - m.flow[t - 1] <= 0.5)
    found = sh.explain(m)
    assert (found.stores, found.priced, found.switches) == (["level[*]"], ["ramp[*] (2 rows)"], [])
    assert found.why_no_tables is None and "Store tables apply" in str(found)


def test_a_flow_between_two_stores_is_copied():
    found = sh.explain(two_reservoirs.build(prices(6)))
    assert sorted(found.stores) == ["level[lower,*]", "level[upper,*]"]
    assert found.priced and all("upper,*] (copied 6 times)" in line for line in found.priced)


def test_it_says_why_there_are_none():
    assert "store_tables=True" in sh.explain(pond(), store_tables=False).why_no_tables
    m = pond()
    m.balance.deactivate()
    found = sh.explain(m, time=m.T)
    assert not found.stores
    assert "the LP's bound does:\n  no row carries a state" in str(found)


def test_a_wide_gap_without_them_says_to_turn_them_on(caplog):
    options = {"relaxation": "mccormick", "bounds": "declared", "exact_periods": 2}
    assert sh.solve(two_reservoirs.build(prices(48)), **options).gap > 0.1
    assert "store_tables=True" in caplog.text
