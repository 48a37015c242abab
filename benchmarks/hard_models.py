"""Plain Pyomo models in the shapes that are hard for envelopes and for a local solver."""

import math

import pyomo.environ as pyo

HM3 = 0.0036  # of one m3/s for an hour
MW = 0.00981  # of one m3/s falling a metre


def _horizon(prices):
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, len(prices) - 1)
    m.rows = pyo.ConstraintList()
    return m


def _switch(rows, flow, on, was_on, start, least):
    rows.add(flow <= flow.ub * on)
    rows.add(flow >= least * flow.ub * on)
    rows.add(start >= on - was_on)


def powerhouse(prices, sizes=(42, 42, 30, 18)):
    """One lake and four on/off units on one tunnel, each a Block with a hill chart."""
    m, last = _horizon(prices), len(prices) - 1
    m.lake = pyo.Var(m.T, bounds=(5, 24))
    m.unit = pyo.Block(range(len(sizes)))
    for size, unit in zip(sizes, m.unit.values(), strict=True):
        unit.flow, unit.start = pyo.Var(m.T, bounds=(0, size)), pyo.Var(m.T, bounds=(0, 1))
        unit.on, unit.head, unit.mw = pyo.Var(m.T, domain=pyo.Binary), pyo.Var(m.T), pyo.Var(m.T)
        unit.rows = pyo.ConstraintList()
    for t in m.T:
        before, total = m.lake[t - 1] if t else 15, sum(m.unit[:].flow[t])
        m.rows.add(m.lake[t] == before + HM3 * (48 - total))
        for unit in m.unit.values():
            flow, head = unit.flow[t], unit.head[t]
            load, lift = flow / flow.ub - 0.78, head / 200 - 1
            gross = 185 + 2 * before - 0.03 * before**2
            unit.rows.add(head == gross - 0.0006 * total**2 - 2.5 * (flow / flow.ub) ** 2)
            efficiency = 0.92 - 0.4 * load**2 - 0.5 * lift**2 + 0.25 * load * lift
            unit.rows.add(unit.mw[t] == MW * flow * head * efficiency)
            _switch(unit.rows, flow, unit.on[t], unit.on[t - 1] if t else 0, unit.start[t], 0.35)
    m.rows.add(m.lake[last] >= 15)
    sales = (prices[t] * u.mw[t] - 250 * u.start[t] for u in m.unit.values() for t in m.T)
    m.profit = pyo.Objective(expr=sum(sales), sense=pyo.maximize)
    return m


def _river(prices, efficiency, lag, start_cost=None):
    lakes = [(26, 110, 80, 40), (7, 140, 35, 9), (11, 160, 45, 7)]  # hm3, m3/s, m, inflow
    m, last, starts = _horizon(prices), len(prices) - 1, 0
    m.P = pyo.RangeSet(0, 2)
    m.lake = pyo.Var(m.P, m.T, bounds=lambda m, p, t: (lakes[p][0] / 8, lakes[p][0]))
    m.flow = pyo.Var(m.P, m.T, bounds=lambda m, p, t: (0, lakes[p][1]))
    m.spill = pyo.Var(m.P, m.T, domain=pyo.NonNegativeReals)
    m.mw = pyo.Var(m.P, m.T, bounds=lambda m, p, t: (0, MW * 1.1 * lakes[p][1] * lakes[p][2]))
    if start_cost:
        m.on, m.start = pyo.Var(m.P, m.T, domain=pyo.Binary), pyo.Var(m.P, m.T, bounds=(0, 1))
        starts = start_cost * sum(m.start.values())
    for p, (size, most, head, inflow) in enumerate(lakes):
        for t in m.T:
            above = m.flow[p - 1, t - lag] + m.spill[p - 1, t - lag] if p and t >= lag else 40
            gain = inflow + (above if p else 0) - m.flow[p, t] - m.spill[p, t]
            m.rows.add(m.lake[p, t] == (m.lake[p, t - 1] if t else size / 2) + HM3 * gain)
            fall, flow = head * (1 + 0.3 * m.lake[p, t] / size), m.flow[p, t]
            m.rows.add(m.mw[p, t] == MW * flow * fall * efficiency(flow / most))
            if start_cost:
                _switch(m.rows, flow, m.on[p, t], m.on[p, t - 1] if t else 0, m.start[p, t], 0.4)
        m.rows.add(m.lake[p, last] >= 0.6 * size)
    sales = sum(prices[t] * m.mw[p, t] for p in m.P for t in m.T)
    m.profit = pyo.Objective(expr=sales - starts, sense=pyo.maximize)
    return m


def _hill(load):
    return 0.92 - 0.7 * (load - 0.75) ** 2


def hill_charts(prices):
    """Three plants on a river, each most efficient at three quarters of its flow."""
    return _river(prices, _hill, 3)


def switched_hill_charts(prices):
    """The same with least loads and start costs."""
    return _river(prices, _hill, 3, 200)


def long_lag(prices):
    """The river with constant efficiency, and a day's travel between its plants."""
    return _river(prices, lambda load: 0.9, 24)


def tailrace(prices):
    """Two plants and bought power meet a load. Spill raises the tailwater."""
    m, last, lakes = _horizon(prices), len(prices) - 1, [(55, 200, 65), (14, 240, 40)]
    m.P = pyo.RangeSet(0, 1)
    m.lake = pyo.Var(m.P, m.T, bounds=lambda m, p, t: (lakes[p][0] / 4, lakes[p][0]))
    m.flow = pyo.Var(m.P, m.T, bounds=lambda m, p, t: (0, lakes[p][1]))
    m.spill, m.mw = (pyo.Var(m.P, m.T, domain=pyo.NonNegativeReals) for _ in range(2))
    m.bought = pyo.Var(m.T, domain=pyo.NonNegativeReals)
    for t in m.T:
        arriving = 100
        for p, (size, _, foot) in enumerate(lakes):
            before, out = m.lake[p, t - 1] if t else 0.7 * size, m.flow[p, t] + m.spill[p, t]
            m.rows.add(m.lake[p, t] == before + HM3 * (arriving - out))
            fill, arriving = (before + m.lake[p, t]) / (2 * size), out + 12
            head = foot + 24 * fill - 15 * fill**2 + 5 * fill**3 - 0.008 * out + 2e-6 * out**2
            m.rows.add(m.mw[p, t] == 0.9 * MW * m.flow[p, t] * head)
        m.rows.add(sum(m.mw[:, t]) + m.bought[t] == 240 + 50 * math.sin(math.pi * (t - 8) / 12))
    for p, (size, _, _) in enumerate(lakes):
        m.rows.add(m.lake[p, last] >= 0.7 * size)
    m.cost = pyo.Objective(expr=sum(m.bought[t] * (prices[t] + m.bought[t] / 50) for t in m.T))
    return m


HARD = {
    "powerhouse": (powerhouse, 240),
    "hill charts": (hill_charts, 168),
    "hill charts, on/off": (switched_hill_charts, 168),
    "long lag": (long_lag, 240),
    "tailrace": (tailrace, 168),
}
