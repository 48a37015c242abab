"""Lakes with units on hill charts, where envelopes are wide and valleys are many."""

import pyomo.environ as pyo

from cases import prices as first_prices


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


def river(hours, lakes=1, switched=False):
    """Lakes in a row, whose efficiency peaks at three quarters of full flow."""
    m, price = pyo.ConcreteModel(), first_prices(hours)
    m.T, m.L = pyo.RangeSet(hours), pyo.RangeSet(lakes)
    m.stored = pyo.Var(m.L, m.T, bounds=(1, 9))
    m.flow = pyo.Var(m.L, m.T, bounds=(0, 1))
    m.on = pyo.Var(m.L, m.T, domain=pyo.Binary)
    m.start = pyo.Var(m.L, m.T, bounds=(0, 1))
    m.rows, profit = pyo.ConstraintList(), 0
    for k, t in m.L * m.T:
        q, before = m.flow[k, t], m.stored[k, t - 1] if t > 1 else 5
        m.rows.add(m.stored[k, t] == before + (m.flow[k - 1, t] if k > 1 else 0.45) - q)
        profit += price[t - 1] * q * (20 + before) * (0.55 + 1.2 * q - 0.8 * q**2)
        if switched:
            m.rows.add(q <= m.on[k, t])
            m.rows.add(q >= 0.4 * m.on[k, t])
            m.rows.add(m.start[k, t] >= m.on[k, t] - (m.on[k, t - 1] if t > 1 else 0))
            profit -= 30 * m.start[k, t]
    m.end = pyo.Constraint(m.L, rule=lambda m, k: m.stored[k, hours] >= 5)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m
