"""Small models: one worked by hand, and seeded random plants in any of several spellings."""

import dataclasses
import datetime as dt
import random
from dataclasses import dataclass

import pyomo.environ as pyo

from pyomo_splithorizon.hydro import swiss_prices_2019


def prices(hours):
    return swiss_prices_2019().iloc[:hours].tolist()


def pond(prices=(1, 3, 2), start=2.0, sense=pyo.maximize):
    """Earn price * flow * (10 + level), with flows of at most 1 from a level of `start`.

    By default the two units of water go in the last two periods, for 3 * 12 + 2 * 11 = 58.
    """
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, len(prices))
    m.H = pyo.RangeSet(0, len(prices) - 1)
    m.price = pyo.Param(m.H, initialize=dict(enumerate(prices)), mutable=True)
    m.level = pyo.Var(m.T, bounds=(0, 4))
    m.flow = pyo.Var(m.H, bounds=(0, 1))
    m.power = pyo.Var(m.H)
    m.level[0].fix(start)
    m.balance = pyo.Constraint(m.H, rule=lambda m, t: m.level[t + 1] == m.level[t] - m.flow[t])
    m.output = pyo.Constraint(m.H, rule=lambda m, t: m.power[t] == m.flow[t] * (10 + m.level[t]))
    revenue = sum(m.price[t] * m.power[t] for t in m.H)
    m.goal = pyo.Objective(expr=revenue if sense == pyo.maximize else -revenue, sense=sense)
    return m


CURVES = {
    "line": lambda x: x,
    "parabola": lambda x: 1.6 * x - 0.6 * x * x,
    "cubic": lambda x: 1.5 * x - 1.2 * x**2 + 0.7 * x**3,
    "root": lambda x: pyo.sqrt(x + 0.05),
    "power": lambda x: x**1.5,
    "exp": lambda x: 0.5 * pyo.exp(x),
    "log": lambda x: pyo.log(1 + 2 * x),
    "ratio": lambda x: 2 * x / (1 + x),
}
SPELLINGS = ("inline", "definitions", "blocks", "timestamps", "list")


@dataclass(frozen=True)
class Plant:
    """A chain of stores that hold at most one unit each."""

    prices: tuple
    starts: tuple
    inflows: tuple
    release: float
    lift: float
    curve: str
    when: str  # the level that sets the head: "opening", "closing" or "mean"
    loss: float
    leak: float
    lag: int
    target: float | None
    cap: float | None
    ramp: float | None
    switched: bool
    maximize: bool
    worth: float
    volume_unit: float = 1.0
    money_unit: float = 1.0

    @classmethod
    def random(cls, seed, periods=None):
        r = random.Random(seed)
        stores = r.choice([1, 1, 2])
        periods = periods or r.randint(3, 8 - 2 * stores + 1)
        return cls(
            prices=tuple(round(r.uniform(-3, 10), 2) for _ in range(periods)),
            starts=tuple(round(r.uniform(0.1, 0.9), 2) for _ in range(stores)),
            inflows=tuple(round(r.choice([0, r.uniform(0, 0.2)]), 2) for _ in range(periods)),
            release=round(r.uniform(0.1, 0.5), 2),
            lift=round(r.choice([0, r.uniform(0.1, 0.4)]), 2),
            curve=r.choice(["line"] * 5 + list(CURVES)),
            when=r.choice(["opening", "opening", "closing", "mean"]),
            loss=r.choice([0, 0, 0.3]),
            leak=r.choice([0, 0, 0.03]),
            lag=r.choice([0, 1, 2]),
            target=r.choice([None, round(r.uniform(0.1, 0.8), 2)]),
            cap=r.choice([None, None, round(r.uniform(0.2, 0.7), 2)]),
            ramp=r.choice([None, None, 0.1]),
            switched=r.random() < 0.2,
            maximize=r.random() < 0.5,
            worth=round(r.uniform(0, 8), 2),
        )

    def in_units(self, volume, money):
        return dataclasses.replace(self, volume_unit=volume, money_unit=money)

    def build(self, spelling="inline"):
        """The model, and the options that say what its periods are."""
        n, unit, stores = len(self.prices), self.volume_unit, range(len(self.starts))
        m = pyo.ConcreteModel()
        labels = list(range(n))
        if spelling == "timestamps":
            labels = [dt.datetime(2019, 1, 1) + dt.timedelta(hours=t) for t in labels]
        m.T, m.S = pyo.Set(initialize=labels), pyo.Set(initialize=[f"s{s}" for s in stores])
        m.rules, m.anything = pyo.ConstraintList(), pyo.VarList()
        if spelling == "blocks":
            m.hour = pyo.Block(m.T)
        periods = pyo.ComponentMap()

        def new(name, s, t, lower=None, upper=None, domain=pyo.Reals):
            if spelling == "list":
                variable = m.anything.add()
            else:
                owner = m.hour[t] if spelling == "blocks" else m
                sets = {"blocks": [m.S], "timestamps": [m.T, m.S]}.get(spelling, [m.S, m.T])
                if owner.component(name) is None:
                    owner.add_component(name, pyo.Var(*sets, dense=False))
                key = tuple(labels[t] if each is m.T else f"s{s}" for each in sets)
                variable = owner.component(name)[key if len(key) > 1 else key[0]]
            variable.domain, periods[variable] = domain, t
            if spelling == "timestamps" and (lower, upper) != (None, None):
                m.rules.add((lower, variable, upper))
            else:
                variable.bounds = lower, upper
            return variable

        def named(name, s, t, expression):
            if spelling in ("inline", "list"):
                return expression
            m.rules.add((variable := new(name, s, t)) == expression)
            return variable

        stored, down, up, spill, income = {}, {}, {}, {}, 0
        for t in range(n):
            for s in stores:
                stored[s, t] = new("stored", s, t, 0, unit)
                down[s, t] = new("down", s, t, 0, self.release * unit)
                up[s, t] = new("up", s, t, 0, self.lift * unit) if self.lift else 0
                spill[s, t] = new("spill", s, t, 0)
                before = stored[s, t - 1] if t else self.starts[s] * unit
                if spelling == "blocks":
                    before = named("before", s, t, before)
                arriving = self.inflows[t] * unit + up[s, t]
                if s and t >= self.lag:
                    arriving += down[s - 1, t - self.lag] + spill[s - 1, t - self.lag]
                kept = (1 - self.leak) * before
                m.rules.add(stored[s, t] == kept + arriving - down[s, t] - spill[s, t])

                curve = CURVES[self.curve]
                ends = {"opening": [before], "closing": [stored[s, t]]}.get(self.when)
                ends = ends or [before, stored[s, t]]
                head = named("head", s, t, 1 + sum(curve(v / unit) for v in ends) / len(ends))
                made = 0.9 * down[s, t] / unit * head - self.loss * (down[s, t] / unit) ** 2
                if self.cap is not None:
                    m.rules.add(made <= self.cap)
                income += self.prices[t] * named("sold", s, t, made - up[s, t] / unit * head / 0.9)
                if self.ramp is not None and t:
                    m.rules.add((-self.ramp, (down[s, t] - down[s, t - 1]) / unit, self.ramp))
                if self.switched:
                    on = new("on", s, t, domain=pyo.Binary)
                    m.rules.add(down[s, t] <= self.release * unit * on)
                    m.rules.add(down[s, t] >= 0.3 * self.release * unit * on)
                    income -= 0.2 * on
        for s in stores:
            income += self.worth * stored[s, n - 1] / unit
            if self.target is not None:
                m.rules.add(stored[s, n - 1] >= self.target * unit)
        goal = (1 if self.maximize else -1) * self.money_unit * income
        if spelling == "timestamps":
            m.total = pyo.Var()
            m.rules.add(m.total == goal)
            goal = m.total
        m.goal = pyo.Objective(expr=goal, sense=pyo.maximize if self.maximize else pyo.minimize)
        return m, {"period_of": periods.get} if spelling == "list" else {"time": m.T}
