"""The two reservoirs with on/off units: minimum loads, fixed-speed pumps and start-up costs."""

import pyomo.environ as pyo
import two_reservoirs

import pyomo_splithorizon
from pyomo_splithorizon.hydro import swiss_prices_2019

MINIMUM_LOAD = 0.4
START_COST_EUR = 500


def build(prices):
    m = two_reservoirs.build(prices)
    m.modes = pyo.Set(initialize=["generating", "pumping"])
    m.on = pyo.Var(m.R, m.modes, m.hours, domain=pyo.Binary)
    m.started = pyo.Var(m.R, m.hours, bounds=(0, 1))

    @m.Block(m.R, m.hours)
    def unit(b, r, t):
        released, pumped = m.released[r, t], m.pumped[r, t]
        generating, pumping = m.on[r, "generating", t], m.on[r, "pumping", t]
        b.one_mode = pyo.Constraint(expr=generating + pumping <= 1)
        b.most = pyo.Constraint(expr=released <= released.ub * generating)
        b.least = pyo.Constraint(expr=released >= MINIMUM_LOAD * released.ub * generating)
        b.fixed_speed = pyo.Constraint(expr=pumped == pumped.ub * pumping)

        @b.Constraint(m.modes)
        def start(b, mode):
            return m.started[r, t] >= m.on[r, mode, t] - (m.on[r, mode, t - 1] if t else 0)

    m.profit.expr -= START_COST_EUR * sum(m.started.values())
    return m


if __name__ == "__main__":
    report = pyomo_splithorizon.solve(build(swiss_prices_2019().iloc[:168].tolist()))
    print(report)
    print("Starts:", round(report.schedule.filter(like="started").sum().sum()))
