"""Small multistage problems, and their extensive forms, which share no code with the solver."""

import itertools

import numpy as np
import pyomo.environ as pyo

from truth import objective_of

# By scenario, a (price, inflow) for each period. All agree in the first two.
WEATHER = {
    "dry": [(4, 0.3), (5, 0.2), (7, 0.0), (9, 0.1), (8, 0.0), (6, 0.0)],
    "mild": [(4, 0.3), (5, 0.2), (5, 0.4), (4, 0.5), (3, 0.3), (6, 0.6)],
    "wet": [(4, 0.3), (5, 0.2), (2, 1.6), (3, 1.4), (4, 1.5), (1, 1.2)],
}
CHANCES = [0.3, 0.5, 0.2]
STICKY = [[0.7, 0.3, 0.0], [0.2, 0.6, 0.2], [0.1, 0.2, 0.7]]


def lake(data, head=0.15, loss=0.3, start=2.0, target=0.0, sense=pyo.maximize):
    """One store that earns price * flow * (1 + head * level - loss * flow), and may spill."""
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, len(data) - 1)
    m.level = pyo.Var(m.T, bounds=(0, 3))
    m.flow = pyo.Var(m.T, bounds=(0, 1))
    m.spill = pyo.Var(m.T, domain=pyo.NonNegativeReals)
    before = [start, *m.level.values()]
    m.balance = pyo.Constraint(
        m.T, rule=lambda m, t: m.level[t] == before[t] + data[t][1] - m.flow[t] - m.spill[t]
    )
    m.target = pyo.Constraint(expr=m.level[len(data) - 1] >= target)
    sales = sum(data[t][0] * m.flow[t] * (1 + head * before[t] - loss * m.flow[t]) for t in m.T)
    m.goal = pyo.Objective(expr=sales if sense == pyo.maximize else -sales, sense=sense)
    return m


def river(data, head=0.15, lag=1, ramp=0.6):
    """Two stores, with water on its way between them, and a ramp."""
    m = pyo.ConcreteModel()
    m.T, m.R = pyo.RangeSet(0, len(data) - 1), pyo.Set(initialize="ab")
    m.level = pyo.Var(m.R, m.T, bounds=(0, 3))
    m.flow = pyo.Var(m.R, m.T, bounds=(0, 1))
    m.spill = pyo.Var(m.R, m.T, domain=pyo.NonNegativeReals)

    @m.Constraint(m.R, m.T)
    def balance(m, r, t):
        arriving = m.flow["a", t - lag] + m.spill["a", t - lag] if t >= lag else 0.2
        gain = (data[t][1] if r == "a" else arriving) - m.flow[r, t] - m.spill[r, t]
        return m.level[r, t] == (m.level[r, t - 1] if t else 1.0) + gain

    @m.Constraint(m.T)
    def ramping(m, t):
        return (-ramp, m.flow["b", t] - m.flow["b", t - 1], ramp) if t else pyo.Constraint.Skip

    sales = sum(data[t][0] * m.flow[r, t] * (1 + head * m.level[r, t]) for r, t in m.flow)
    m.goal = pyo.Objective(expr=sales, sense=pyo.maximize)
    return m


def with_unit(data):
    """The lake with a least load and a cost for each start."""
    m = lake(data)
    m.on, m.starts = pyo.Var(m.T, domain=pyo.Binary), pyo.Var(m.T, bounds=(0, 1))
    m.unit = pyo.ConstraintList()
    for t in m.T:
        m.unit.add(m.flow[t] <= m.on[t])
        m.unit.add(m.flow[t] >= 0.7 * m.on[t])
        m.unit.add(m.starts[t] >= m.on[t] - (m.on[t - 1] if t else 0))
    m.goal.expr -= 0.8 * sum(m.starts.values())
    return m


def extensive(build, scenarios, chances, lengths, transition=None, cvar=(0.0, 1.0), shared=None):
    """A model for each path, built from its own spliced data. Paths agree until they part.

    `shared` names the decisions to tie, by default all that have a period as their last index.
    """
    scenarios, ends = list(scenarios), np.cumsum(lengths).tolist()
    whole = pyo.ConcreteModel()
    whole.rows, whole.more, parts = pyo.ConstraintList(), pyo.VarList(), {}

    def following(path):
        row = chances if transition is None or not path else transition[path[-1]]
        return [((*path, k), p) for k, p in enumerate(row) if p > 0]

    def value(path):
        if len(path) == len(lengths) - 1:
            pieces = zip((0, *path), itertools.pairwise([0, *ends]), strict=True)
            parts[path] = part = build([x for k, (a, b) in pieces for x in scenarios[k][a:b]])
            whole.add_component(f"path{len(parts)}", part)
            (goal := objective_of(part)).deactivate()
            return -int(goal.sense) * goal.expr
        later = [(p, value(longer)) for longer, p in following(path)]
        mean, (weight, tail) = sum(p * x for p, x in later), cvar
        if not weight:
            return mean
        worst = threshold = whole.more.add()
        for p, x in later:
            (short := whole.more.add()).setlb(0)
            whole.rows.add(short >= threshold - x)
            worst -= p / tail * short
        return (1 - weight) * mean + weight * worst

    whole.goal = pyo.Objective(expr=value(()), sense=pyo.maximize)
    for s, (start, stop) in enumerate(itertools.pairwise([0, *ends[:-1]])):
        first = {}
        for path, part in parts.items():
            other = first.setdefault(path[:s], part)
            for v in part.component_data_objects(pyo.Var) if other is not part else ():
                name, index = (
                    v.parent_component().local_name,
                    np.atleast_1d(np.array(v.index(), object))[-1],
                )
                if (shared is None or name in shared) and (
                    start <= index < stop if index is not None else not s
                ):
                    if not v.fixed:
                        whole.rows.add(v == other.component(name)[v.index()])
    return whole
