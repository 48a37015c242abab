"""A lake with one on/off unit on a hill chart, where envelopes are wide and valleys are many."""

import pyomo.environ as pyo


def hill_chart(prices, inflow=0.45):
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, len(prices) - 1)
    m.price = pyo.Param(m.T, initialize=dict(enumerate(prices)), mutable=True)
    m.level = pyo.Var(m.T, bounds=(0, 6))
    m.flow, m.start = pyo.Var(m.T, bounds=(0, 1)), pyo.Var(m.T, bounds=(0, 1))
    m.on = pyo.Var(m.T, domain=pyo.Binary)
    m.rows, before, was_on, income = pyo.ConstraintList(), 3.0, 0, 0
    for t in m.T:
        flow, on = m.flow[t], m.on[t]
        m.rows.add(m.level[t] == before + inflow - flow)
        m.rows.add(flow <= on)
        m.rows.add(flow >= 0.4 * on)
        m.rows.add(m.start[t] >= on - was_on)
        power = flow * (10 + 0.5 * before) * (0.55 + 1.2 * flow - 0.8 * flow**2)
        before, was_on, income = m.level[t], on, income + m.price[t] * power - 4 * m.start[t]
    m.rows.add(before >= 3)
    m.goal = pyo.Objective(expr=income, sense=pyo.maximize)
    return m
