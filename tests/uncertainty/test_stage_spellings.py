"""However a model says what crosses a boundary, each stage has the data of its own draw."""

import pyomo.environ as pyo
import pytest

import pyomo_splithorizon as sh

from trees import CHANCES, STICKY, WEATHER, extensive, lake
from truth import optimum


def plain(data):
    return lake(data, head=0, loss=0)


def skeleton(data, periods):
    m = pyo.ConcreteModel()
    m.T = pyo.Set(initialize=periods)
    return m


def opening_levels(data):
    """`level[t]` opens period t, and a last one is left over. The end has a variable of its own."""
    n = len(data)
    m = skeleton(data, range(n + 1))
    m.level, m.height = pyo.Var(m.T, bounds=(0, 3)), pyo.Var(m.T)
    m.flow, m.spill = pyo.Var(range(n), bounds=(0, 1)), pyo.Var(range(n), bounds=(0, None))
    m.start = pyo.Constraint(expr=m.level[0] == 2)
    m.gauge = pyo.Constraint(m.T, rule=lambda m, t: m.height[t] == 10 + 2 * m.level[t])
    m.balance = pyo.Constraint(
        range(n),
        rule=lambda m, t: m.level[t + 1] == m.level[t] + data[t][1] - m.flow[t] - m.spill[t],
    )
    m.goal = pyo.Objective(expr=sum(data[t][0] * m.flow[t] for t in range(n)), sense=pyo.maximize)
    return m


def from_period_one(data):
    """Period 0 holds nothing but the start."""
    m = skeleton(data, range(len(data) + 1))
    m.level, m.flow, m.spill = (pyo.Var(m.T, bounds=(0, most)) for most in (3, 1, None))
    m.level[0].fix(2)
    m.balance = pyo.ConstraintList()
    for t, (_, inflow) in enumerate(data, 1):
        m.balance.add(m.level[t] == m.level[t - 1] + inflow - m.flow[t] - m.spill[t])
    m.goal = pyo.Objective(expr=sum(p * m.flow[t] for t, (p, _) in enumerate(data, 1)), sense=-1)
    return m


def blocks(data):
    m = skeleton(data, range(len(data)))

    @m.Block(m.T)
    def hour(b, t):
        b.before, b.after, b.flow, b.spill = (pyo.Var(bounds=(0, most)) for most in (3, 3, 1, None))
        b.balance = pyo.Constraint(expr=b.after == b.before + data[t][1] - b.flow - b.spill)

    m.link = pyo.Constraint(
        m.T, rule=lambda m, t: m.hour[t].before == (m.hour[t - 1].after if t else 2)
    )
    m.goal = pyo.Objective(expr=sum(data[t][0] * m.hour[t].flow for t in m.T), sense=pyo.maximize)
    return m


def totals(data):
    m = plain(data)
    m.sales, m.net = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var()
    m.summed = pyo.Constraint(expr=m.sales == m.goal.expr)
    m.taxed = pyo.Constraint(expr=m.net <= m.sales)
    m.goal.expr = m.net
    return m


def fixed_inflows(data):
    m = plain(data)
    m.rain = pyo.Var(m.T)
    for t in m.T:
        m.rain[t].fix(data[t][1])
        before = m.level[t - 1] if t else 2
        m.balance[t].set_value(m.level[t] == before + m.rain[t] - m.flow[t] - m.spill[t])
    return m


@pytest.mark.parametrize("build", [opening_levels, from_period_one, blocks, totals, fixed_inflows])
@pytest.mark.parametrize("periods", [2, [2, 1, 1, 2]])
def test_spellings_of_one_lake_agree(build, periods):
    lengths = [2, 2, 2] if periods == 2 else periods
    best = optimum(extensive(plain, WEATHER.values(), CHANCES, lengths, STICKY))
    report = sh.solve_multistage(build, WEATHER, CHANCES, stage_periods=periods, transition=STICKY)
    assert (report.objective, report.bound) == pytest.approx((best, best), rel=1e-6)
    assert len(report.stages) == len(lengths)


def remembering(data):
    """The inflow is a state of its own, which a plain reading would solve for and forget."""
    m = fixed_inflows(data)
    m.rain.unfix()
    m.memory = pyo.Constraint(
        m.T, rule=lambda m, t: m.rain[t] == data[t][1] / 2 + (0.6 * m.rain[t - 1] if t else 0)
    )
    return m


def late_rain(data):
    """Fixed variables that act a period later."""
    m = fixed_inflows(data)
    for t in range(1, len(data)):
        m.balance[t].set_value(
            m.level[t] == m.level[t - 1] + m.rain[t - 1] - m.flow[t] - m.spill[t]
        )
    return m


def outage(data):
    """Only some scenarios fix a flow, and a ramp looks back at it."""
    m = plain(data)
    m.ramp = pyo.Constraint(range(1, len(data)), rule=lambda m, t: m.flow[t] - m.flow[t - 1] <= 0.4)
    if data[3][1] > 1:
        m.flow[3].fix(0)
    return m


def budget(data):
    """A sum over the whole horizon, whose weights are each stage's own data."""
    m = plain(data)
    m.licence = pyo.Constraint(expr=sum((1 + data[t][1]) * m.flow[t] for t in m.T) <= 4)
    return m


def capacity(data):
    m = plain(data)
    m.size = pyo.Var(bounds=(0, 1))
    m.built = pyo.Constraint(m.T, rule=lambda m, t: m.flow[t] <= m.size)
    m.goal.expr -= 9 * m.size
    return m


def cyclic(data):
    m = plain(data)
    m.start = pyo.Var(bounds=(0, 3))
    m.balance[0].set_value(m.level[0] == m.start + data[0][1] - m.flow[0] - m.spill[0])
    m.round = pyo.Constraint(expr=m.level[len(data) - 1] == m.start)
    return m


def rent(data):
    """A later period's price on the level that an earlier one leaves."""
    m = plain(data)
    m.goal.expr += sum(0.1 * data[t][0] * m.level[t - 1] for t in range(1, len(data)))
    return m


@pytest.mark.parametrize("build", [remembering, late_rain, outage, budget, capacity, cyclic, rent])
def test_whatever_crosses_a_boundary_is_state(build):
    best = optimum(extensive(build, WEATHER.values(), CHANCES, [2, 2, 2], STICKY))
    report = sh.solve_multistage(build, WEATHER, CHANCES, stage_periods=2, transition=STICKY)
    assert (report.objective, report.bound) == pytest.approx((best, best), rel=1e-6)


def test_a_running_sum_is_a_store():
    def inline(data):
        m = skeleton(data, range(len(data)))
        m.flow, m.spill = pyo.Var(m.T, bounds=(0, 1)), pyo.Var(m.T, bounds=(0, None))

        @m.Constraint(m.T)
        def stored(m, t):
            return 0, 2 + sum(data[k][1] - m.flow[k] - m.spill[k] for k in range(t + 1)), 3

        m.goal = pyo.Objective(expr=sum(data[t][0] * m.flow[t] for t in m.T), sense=pyo.maximize)
        return m

    for repeats in (1, 3):  # too short to be taken for a running sum, and long enough
        longer = [[x for x in data for _ in range(repeats)] for data in WEATHER.values()]
        best = optimum(extensive(plain, longer, CHANCES, [2 * repeats] * 3))
        report = sh.solve_multistage(inline, longer, CHANCES, stage_periods=2 * repeats)
        assert (report.objective, report.bound) == pytest.approx((best, best), rel=1e-6)
