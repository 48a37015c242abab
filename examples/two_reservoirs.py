"""The paper's plant as a plain Pyomo model: two reservoirs, each with a reversible 100 MW unit.

Run it with `python examples/two_reservoirs.py`, or through Pyomo's own command with
`pyomo solve --solver=splithorizon_ddp examples/two_reservoirs.py`.
"""

import pyomo.environ as pyo

import pyomo_splithorizon.hydro  # registers the solver, and has the prices

MWH_PER_M4 = 2.725e-6  # to lift a cubic metre by a metre
EFFICIENCY = 0.9
RATING_MW = 100
DEPTH_M = {"upper": 85, "lower": 100}
AREA_M2 = {name: 33e6 / depth for name, depth in DEPTH_M.items()}
START_M = {name: depth / 2 for name, depth in DEPTH_M.items()}


def heads(upper, lower):
    """The head across each reservoir's unit, from the two water levels."""
    return {"upper": 200 + upper - lower, "lower": 300 + lower}


def build(prices):
    hours, first_head = len(prices), heads(**START_M)
    full_flow = {r: RATING_MW / (MWH_PER_M4 * head) for r, head in first_head.items()}

    m = pyo.ConcreteModel("two reservoirs")
    m.T = pyo.RangeSet(0, hours)
    m.hours = pyo.RangeSet(0, hours - 1)
    m.R = pyo.Set(initialize=list(DEPTH_M))
    m.price = pyo.Param(m.hours, initialize=dict(enumerate(prices)), mutable=True)
    m.level = pyo.Var(m.R, m.T, bounds=lambda m, r, t: (0, DEPTH_M[r]))
    m.released = pyo.Var(m.R, m.hours, bounds=lambda m, r, t: (0, full_flow[r] / EFFICIENCY))
    m.pumped = pyo.Var(m.R, m.hours, bounds=lambda m, r, t: (0, full_flow[r] * EFFICIENCY))
    m.sold = pyo.Var(m.R, m.hours)
    for r in m.R:
        m.level[r, 0].fix(START_M[r])

    @m.Constraint(m.R, m.hours)
    def power(m, r, t):
        head = heads(m.level["upper", t], m.level["lower", t])[r]
        flow = EFFICIENCY * m.released[r, t] - m.pumped[r, t] / EFFICIENCY
        return m.sold[r, t] == MWH_PER_M4 * flow * head

    @m.Constraint(m.R, m.hours)
    def water(m, r, t):
        gained = m.pumped[r, t] - m.released[r, t]
        if r == "lower":
            gained += m.released["upper", t] - m.pumped["upper", t]
        return m.level[r, t + 1] == m.level[r, t] + gained / AREA_M2[r]

    # Water that is left is worth the mean price, through every turbine below it.
    fall = {"upper": sum(first_head.values()), "lower": first_head["lower"]}
    worth = {r: sum(prices) / hours * MWH_PER_M4 * EFFICIENCY * fall[r] * AREA_M2[r] for r in m.R}
    m.profit = pyo.Objective(
        expr=sum(m.price[t] * m.sold[r, t] for r in m.R for t in m.hours)
        + sum(worth[r] * (m.level[r, hours] - START_M[r]) for r in m.R),
        sense=pyo.maximize,
    )
    return m


def pyomo_create_model(options=None, model_options=None):
    return build(pyomo_splithorizon.hydro.swiss_prices_2019().iloc[: 20 * 24].tolist())


if __name__ == "__main__":
    model = pyomo_create_model()
    solver = pyo.SolverFactory("splithorizon_ddp")
    results = solver.solve(model, time=model.T, tee=True)
    pyo.assert_optimal_termination(results)
    print("\nWater values, in EUR for a metre of level:")
    print(solver.report.water_values.iloc[::96].round())
