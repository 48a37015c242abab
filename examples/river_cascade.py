"""Three plants on a river: travel time, spill, ramps, a curved lake and a rising tailwater."""

import pyomo.environ as pyo

import pyomo_splithorizon
from pyomo_splithorizon.hydro import swiss_prices_2019

PLANTS = {  # lake in hm3, turbine in m3/s, head of an empty lake in m, side inflow in m3/s
    "alp": (24.0, 90.0, 110.0, 35.0),
    "gorge": (6.0, 120.0, 45.0, 10.0),
    "plain": (10.0, 140.0, 20.0, 6.0),
}
UPSTREAM = {"gorge": ("alp", 2), "plain": ("gorge", 4)}  # and the hours that its water takes
HM3_PER_HOUR = 0.0036  # of one m3/s


def build(prices):
    m = pyo.ConcreteModel("river cascade")
    m.T = pyo.RangeSet(len(prices))
    m.P = pyo.Set(initialize=list(PLANTS))
    m.stored = pyo.Var(m.P, m.T, bounds=lambda m, p, t: (PLANTS[p][0] / 10, PLANTS[p][0]))
    m.flow = pyo.Var(m.P, m.T, bounds=lambda m, p, t: (0, PLANTS[p][1]))
    m.spill = pyo.Var(m.P, m.T, domain=pyo.NonNegativeReals)
    m.head = pyo.Var(m.P, m.T)

    @m.Constraint(m.P, m.T)
    def water(m, p, t):
        size, _, _, arriving = PLANTS[p]
        if p in UPSTREAM:
            above, hours = UPSTREAM[p]
            arriving += m.flow[above, t - hours] + m.spill[above, t - hours] if t > hours else 35
        before = m.stored[p, t - 1] if t > 1 else size / 2
        return m.stored[p, t] == before + HM3_PER_HOUR * (arriving - m.flow[p, t] - m.spill[p, t])

    @m.Constraint(m.P, m.T)
    def net_head(m, p, t):
        size, turbine, empty, _ = PLANTS[p]
        lake, tailwater = 12 * pyo.sqrt(m.stored[p, t] / size), 2 * (m.flow[p, t] / turbine) ** 2
        return m.head[p, t] == empty + lake - tailwater

    @m.Constraint(m.P, m.T)
    def ramp(m, p, t):
        return (-50, m.flow[p, t] - m.flow[p, t - 1], 50) if t > 1 else pyo.Constraint.Skip

    m.refilled = pyo.Constraint(m.P, rule=lambda m, p: m.stored[p, m.T.last()] >= PLANTS[p][0] / 2)
    m.revenue = pyo.Objective(
        expr=sum(prices[t - 1] * 0.0088 * m.flow[p, t] * m.head[p, t] for p in m.P for t in m.T),
        sense=pyo.maximize,
    )
    return m


if __name__ == "__main__":
    model = build(swiss_prices_2019().iloc[:168].tolist())
    print(pyomo_splithorizon.explain(model))
    print(pyomo_splithorizon.solve(model))
