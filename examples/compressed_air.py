"""A store that is not hydro: a cavern whose air takes more work the higher its pressure is."""

import pyomo.environ as pyo

import pyomo_splithorizon
from pyomo_splithorizon.hydro import swiss_prices_2019

TONNES_PER_BAR = 350
LEAK_PER_HOUR = 0.0002
MWH_PER_TONNE = 0.024  # isothermal work for each factor of e in pressure
EFFICIENCY = 0.88


def build(prices):
    m = pyo.ConcreteModel("compressed air")
    m.T = pyo.RangeSet(len(prices))

    @m.Block(m.T)
    def hour(b, t):
        b.opening_bar = pyo.Var()
        b.closing_bar = pyo.Var(bounds=(40, 75))
        b.charged = pyo.Var(bounds=(0, 400))
        b.expanded = pyo.Var(bounds=(0, 900))
        gained = (b.charged - b.expanded) / TONNES_PER_BAR
        b.air = pyo.Constraint(expr=b.closing_bar == (1 - LEAK_PER_HOUR) * b.opening_bar + gained)
        useful = EFFICIENCY * b.expanded - b.charged / EFFICIENCY
        b.sold = pyo.Expression(expr=MWH_PER_TONNE * pyo.log(b.opening_bar) * useful)

    @m.Constraint(m.T)
    def link(m, t):  # the week ends as it began
        return m.hour[t].opening_bar == m.hour[m.T.prevw(t)].closing_bar

    m.profit = pyo.Objective(
        expr=sum(prices[t - 1] * m.hour[t].sold for t in m.T), sense=pyo.maximize
    )
    return m


if __name__ == "__main__":
    print(pyomo_splithorizon.solve(build(swiss_prices_2019().iloc[:168].tolist())))
