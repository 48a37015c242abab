"""Each kind of coupling and nonlinearity, against SCIP on the whole model."""

import functools
import runpy
from pathlib import Path

import pyomo.environ as pyo
import pytest
import river_cascade
import two_reservoirs
import unit_commitment
from pyomo.gdp import Disjunction

import pyomo_splithorizon as sh
from pyomo_splithorizon import budgets

from cases import pond, prices
from truth import LEAN, assert_sound, optimum, violation

N = 6


def by_sides(m, x):
    up, down, side = m.parts.add(), m.parts.add(), m.sides.add()
    for row in (x == up - down, up <= side, down <= 1 - side):
        m.rows.add(row)
    return up + down


def lake(for_scip=False):
    m = pond([3, 1, 4, -1, 5, 2], start=2.5)
    m.abs, m.branch = abs, pyo.Expr_if
    if for_scip:  # Pyomo's interface to it knows neither
        m.parts, m.sides = pyo.VarList(bounds=(0, 1)), pyo.VarList(domain=pyo.Binary)
        m.abs, m.branch = lambda x: by_sides(m, x), lambda c, a, b: a if pyo.value(c) else b
    m.rows = pyo.ConstraintList()
    return m


def rows(rule, periods=range(N)):
    return lambda m: [m.rows.add(rule(m, t)) for t in periods]


def cost(rule):
    return lambda m: m.goal.set_value(m.goal.expr - sum(rule(m, t) for t in m.H))


def long_lag(m):
    m.below = pyo.Var(m.T, bounds=(0, 0.6))
    m.second = pyo.Var(m.H, bounds=(0, 0.5))
    m.below[0].fix(0.1)
    rows(lambda m, t: m.below[t + 1] == m.below[t] - m.second[t] + (m.flow[t - 4] if t > 3 else 0))(
        m
    )
    cost(lambda m, t: -m.price[t] * m.second[t] * (5 + m.below[t]))(m)


def cyclic(m):
    m.level[0].unfix()
    for t in m.H:
        m.balance[t].set_value(m.level[t + 1] == m.level[t] + 0.4 - m.flow[t])
    m.rows.add(m.level[N] == m.level[0])


def capacity(m, domain=pyo.NonNegativeReals):
    m.capacity = pyo.Var(domain=domain)
    rows(lambda m, t: m.power[t] <= 2 * m.capacity)(m)
    cost(lambda m, t: 0.8 * m.capacity)(m)


def daily(m):
    m.peak = pyo.Var(["monday", "tuesday"])
    rows(lambda m, t: m.flow[t] <= m.peak["monday" if t < 3 else "tuesday"])(m)
    m.goal.expr -= 20 * sum(m.peak.values())


def in_the_dynamics(m):
    for t in m.H:
        lost = 0.05 * m.flow[t] * m.level[t] + 0.01 * m.level[t] ** 2
        m.balance[t].set_value(m.level[t + 1] == m.level[t] - m.flow[t] - lost)


def bounded_head(m):
    m.head = pyo.Var(m.H, bounds=(10.9, 12.4))
    rows(lambda m, t: m.head[t] == 10 + m.level[t] - 0.5 * m.flow[t])(m)
    for t in m.H:
        m.output[t].set_value(m.power[t] == m.flow[t] * m.head[t])


def table(representation):
    def add(m):
        m.surface = pyo.Var(m.H, bounds=(0, 9))
        m.volume = pyo.Var(m.H, bounds=(0, 4))
        rows(lambda m, t: m.volume[t] == m.level[t])(m)
        m.curve = pyo.Piecewise(
            m.H,
            m.surface,
            m.volume,
            pw_pts=[0, 1, 2, 3, 4],
            f_rule=[0, 1, 5, 6, 9],
            pw_constr_type="EQ",
            pw_repn=representation,
        )
        for t in m.H:
            m.output[t].set_value(m.power[t] == m.flow[t] * (10 + m.surface[t]))

    return add


def disjunctive(method):
    def add(m):
        m.mode = Disjunction(m.H, rule=lambda m, t: [[m.flow[t] == 0], [m.flow[t] >= 0.9]])
        with pytest.raises(sh.ModelError, match=r"gdp\.bigm"):
            sh.solve(m)
        pyo.TransformationFactory(method).apply_to(m)

    return add


def switch_times_level(m):
    m.on = pyo.Var(m.H, domain=pyo.Binary)
    rows(lambda m, t: m.flow[t] == 0.1 + 0.2 * m.on[t] * m.level[t])(m)


def implied_bounds(m):
    m.level.setub(None)
    m.flow.setub(None)


FEATURES = {
    "lag beyond the exact stage": long_lag,
    "ramp": rows(lambda m, t: (-0.3, m.flow[t] - m.flow[t - 1], 0.3), range(1, N)),
    "end level": lambda m: m.rows.add(m.level[N] == 1),
    "cyclic": cyclic,
    "budget": lambda m: m.rows.add(sum(m.power.values()) <= 20),
    "daily budget": rows(lambda m, t: sum(m.flow[k] for k in range(t, t + 3)) <= 1.1, [0, 3]),
    "capacity": capacity,
    "integer capacity": lambda m: capacity(m, pyo.NonNegativeIntegers),
    "daily variable": daily,
    "implied bounds": implied_bounds,
    "products in the dynamics": in_the_dynamics,
    "bounded head": bounded_head,
    "hill chart": cost(lambda m, t: m.flow[t] * (m.flow[t] - 0.2 * m.level[t]) ** 2 * 20),
    "three factors": cost(lambda m, t: m.flow[t] * m.level[t] * m.level[t + 1]),
    "division": cost(lambda m, t: 9 * m.flow[t] / (1 + m.level[t] + m.flow[t])),
    "root at zero": cost(lambda m, t: -3 * pyo.sqrt(m.level[t + 1])),
    "real power": cost(lambda m, t: 15 * m.flow[t] ** 1.852),
    "exp": cost(lambda m, t: pyo.exp(3 * m.flow[t] - m.level[t])),
    "abs as a cost": cost(lambda m, t: 9 * m.abs(m.flow[t] - m.flow[max(t - 1, 0)]) if t else 0),
    "abs as a reward": cost(lambda m, t: -9 * m.abs(m.flow[t] - 0.4)),
    "tracking": cost(lambda m, t: (m.power[t] - 5) ** 2),
    "switch times level": switch_times_level,
    "fixed branch": cost(lambda m, t: m.branch(m.price[t] >= 3, 20 * m.flow[t], 0)),
    **{name: disjunctive(name) for name in ("gdp.bigm", "gdp.hull")},
}


@functools.cache
def optimum_with(feature):
    FEATURES[feature](m := lake(for_scip=True))
    # Unless it may tighten its LP's tolerance, SCIP stalls on the power just short of the optimum.
    tighten = {"constraints/nonlinear/tightenlpfeastol": feature == "real power"}
    return optimum(m, options=LEAN | tighten)


@pytest.mark.parametrize("exact_periods", [0, 2])
@pytest.mark.parametrize("name", FEATURES)
def test_feature(name, exact_periods):
    m, best = lake(), optimum_with(name)
    FEATURES[name](m)
    report = sh.solve(m, time=m.T, exact_periods=exact_periods)
    assert_sound(m, report, best)
    assert report.objective == pytest.approx(best, rel=0.01)
    assert report.gap < 0.5


@pytest.mark.parametrize(
    "form", ["SOS2", "BIGM_BIN", "BIGM_SOS1", "CC", "DCC", "DLOG", "LOG", "MC", "INC"]
)
@pytest.mark.usefixtures("brief_search")
def test_piecewise_in_all_its_forms(form):
    m = lake()
    table(form)(m)
    best = optimum(m.clone())
    report = sh.solve(m, time=m.T, exact_periods=2)
    assert_sound(m, report, best)
    assert report.objective == pytest.approx(best, rel=1e-4)
    relaxed = pyo.TransformationFactory("splithorizon.relax").create_using(m, exact_periods=2)
    plain = sh.solve(m, time=m.T, exact_periods=2, recover=False)
    assert optimum(relaxed) == pytest.approx(plain.split_objective, rel=1e-5)


def test_unbounded_factors_are_allowed_where_they_stay_exact():
    m = lake()
    m.miss = pyo.Var(m.H)
    m.goal.expr -= m.miss[0] ** 2 - 4 * m.miss[0]
    assert sh.solve(m, exact_periods=1).objective == pytest.approx(optimum(m.clone()))


def with_budget(p):
    m = two_reservoirs.build(p)
    m.budget = pyo.Constraint(expr=sum(m.pumped.values()) <= 2e4 * len(p))
    m.cyclic = pyo.Constraint(m.R, rule=lambda m, r: m.level[r, len(p)] == m.level[r, 0])
    m.line = pyo.Var(bounds=(0, 300))
    m.grid = pyo.Constraint(m.hours, rule=lambda m, t: sum(m.sold[:, t]) <= m.line)
    m.profit.expr -= 0.3 * len(p) * m.line
    return m


@pytest.mark.parametrize(
    ("build", "by_barrier"),
    [
        (two_reservoirs.build, True),
        (two_reservoirs.build, False),
        (river_cascade.build, False),
        (with_budget, False),
    ],
)
@pytest.mark.usefixtures("brief_search")
def test_recovery_of_long_horizons_loses_little_against_one_solve(build, by_barrier, monkeypatch):
    whole = sh.solve(build(prices(200)))
    monkeypatch.setattr(budgets, "WHOLE_SOLVE_VARIABLES", 0)
    monkeypatch.setattr(budgets, "WINDOW_PERIODS", 45)
    monkeypatch.setattr(budgets, "WINDOW_OVERLAP", 65)  # which makes two windows
    if not by_barrier:
        monkeypatch.setattr(budgets, "BARRIER_ITERATIONS", 0)
    m = build(prices(200))
    rolled = sh.solve(m)
    assert violation(m) < 1e-8
    assert rolled.objective == pytest.approx(whole.objective, rel=2e-3)


@pytest.mark.usefixtures("brief_search")
def test_commitment_over_several_windows_is_integral_and_near_its_bound():
    m = unit_commitment.build(prices(300))
    report = sh.solve(m)
    assert violation(m) < 1e-8
    assert {v.value for v in m.on.values()} == {0, 1}
    assert report.gap < 0.03


@pytest.mark.parametrize(
    "name", ["two_reservoirs", "river_cascade", "unit_commitment", "compressed_air"]
)
@pytest.mark.usefixtures("brief_search")
def test_examples_run(name, capsys):
    runpy.run_path(Path(__file__).parents[2] / "examples" / f"{name}.py", run_name="__main__")
    assert "optimal: The loop converged" in capsys.readouterr().out


def test_explain_shows_what_was_found():
    m = river_cascade.build(prices(48))
    m.emergency = pyo.Var(m.T, bounds=(0, 1e12))
    m.fish = pyo.Constraint(m.T, rule=lambda m, t: m.flow["alp", t] + m.emergency[t] >= 5)
    found = sh.explain(m, exact_periods=6)
    assert (len(found.periods), found.exact_periods) == (48, 6)
    assert found.states == ["stored[alp,*]", "stored[gorge,*]", "stored[plain,*]"]
    assert {"stored[alp,6]", "flow[gorge,3]"} <= set(found.handed_over)
    assert "stored[" in found.terms.term[0]
    assert found.terms.looseness.is_monotonic_decreasing
    assert found.bounds.loc["flow[alp,3]", "upper_from"] == "declared"
    assert found.bounds.loc["stored[alp,48]", "lower_from"] == "from `refilled[alp]`"
    assert found.bounds.loc["spill[alp,3]", "upper_from"] == "implied by `water[alp,3]`"
    assert "Poor scaling: in `fish[1]`" in str(found)
    assert m.flow["alp", 1].value is None


def switched(big, how):
    m = two_reservoirs.build(prices(24))
    m.on = pyo.Var(m.hours, domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for t in m.hours:
        flow, power = m.released["lower", t], m.power["lower", t]
        m.pumped["lower", t].fix(0)
        m.sold["lower", t].bounds = 0, None if how == "by hand" else big
        power.deactivate()
        running = [flow >= 5e4, m.sold["lower", t] <= power.expr.args[1] - 2]
        if how == "by hand":
            m.rows.add(flow >= 5e4 * m.on[t])
            m.rows.add(running[1].args[0] <= running[1].args[1] + big * (1 - m.on[t]))
            m.rows.add(m.sold["lower", t] <= big * m.on[t])
            m.rows.add(flow <= 1e4 * big * m.on[t])
        else:
            stopped = [flow == 0, m.sold["lower", t] == 0]
            m.add_component(f"mode{t}", Disjunction(expr=[stopped, running]))
    if how != "by hand":
        pyo.TransformationFactory(how).apply_to(m)
    return m


@functools.cache
def profit_with_a_modest_m():
    return sh.solve(switched(200, "by hand"), time="T", exact_periods=4).objective


@pytest.mark.parametrize(("big", "how"), [(1e9, "by hand"), (1e4, "gdp.bigm"), (200, "gdp.hull")])
@pytest.mark.usefixtures("brief_search")
def test_the_size_of_a_big_m_does_not_matter(big, how):
    m = switched(big, how)
    report = sh.solve(m, time="T", exact_periods=4)
    assert violation(m) < 1e-7
    assert report.objective == pytest.approx(profit_with_a_modest_m(), rel=1e-3)
    assert report.gap < 0.05


@pytest.mark.parametrize("exact_periods", [0, 3])
def test_a_squared_cost_needs_no_bound_and_gets_a_tight_one(exact_periods):
    m = lake()
    m.thermal = pyo.Var(m.H, domain=pyo.NonNegativeReals)
    rows(lambda m, t: m.power[t] + m.thermal[t] >= 15)(m)
    cost(lambda m, t: 0.3 * m.thermal[t] ** 2)(m)
    best = optimum(m.clone())
    report = sh.solve(m, exact_periods=exact_periods)
    assert_sound(m, report, best)
    assert abs(report.objective - report.bound) < 0.05 * abs(best) + 3


def test_an_infeasible_integer_program_is_called_so():
    m = lake()
    m.batches = pyo.Var(m.H, domain=pyo.Binary)
    rows(lambda m, t: m.flow[t] == m.batches[t])(m)
    m.rows.add((0.7, m.level[N], 1.3))
    assert sh.solve(m, exact_periods=1).termination == pyo.TerminationCondition.infeasible
