"""Small models: one worked by hand, and seeded random plants in any of several spellings."""

import dataclasses
import datetime as dt
import random
from dataclasses import dataclass

import numpy as np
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


@dataclass(frozen=True)
class Valley:
    """A cascade with the shapes that real plants have. Each store holds at most one unit.

    The defaults give one store whose single turbine earns `price * flow * head`.
    """

    prices: tuple = (3.0, 8.0, -1.0, 6.0)
    starts: tuple = (0.6,)
    inflows: tuple = (0.1, 0.0, 0.15, 0.05)  # repeated if there are more periods
    release: float = 0.35
    lift: float = 0.0
    worth: float = 4.0
    units: int = 1  # of the first store
    level: str = "line"  # one of CURVES, "flat", or a representation of Piecewise
    when: str = "opening"
    hill: float = 0.0  # how fast the efficiency falls off its peak in flow and head
    tunnel: float = 0.0  # the head lost to the square of the units' summed flow
    tailwater: float = 0.0  # the head lost to the next store's level
    commitment: str | None = None  # "on", "product", "start", "start_stop" or "minimum_up"
    lag: int = 0
    leak: float = 0.0
    spill: str | None = "variable"  # or "inequality"
    cyclic: bool = False
    target: float | None = None
    cap: float | None = None
    ramp: float | None = None
    load: float | None = None  # what is not made of it is bought dearly
    budget: float | None = None  # on the first store's release over the horizon
    battery: str | None = None  # "losses", "square" or "exclusive"
    maximize: bool = True
    volume_unit: float = 1.0
    money_unit: float = 1.0

    @classmethod
    def random(cls, seed):
        r = random.Random(f"valley {seed}")
        stores, units = r.choice([(1, 1)] * 12 + [(1, 2)] * 3 + [(2, 1)] * 5 + [(3, 1)])
        periods = r.choice([3, 3, 3, 4, 4, 5]) if stores * units == 1 else 3

        def some(share, low, high, otherwise=None):
            return round(r.uniform(low, high), 2) if r.random() < share else otherwise

        def one(share, *kinds):
            return r.choice(kinds) if r.random() < share else None

        return cls(
            prices=tuple(some(1, -3, 10) for _ in range(periods)),
            starts=tuple(some(0.9, 0.1, 0.9, r.choice([0.0, 1.0])) for _ in range(stores)),
            inflows=tuple(some(0.6, 0, 0.3, 0.0) for _ in range(periods)),
            release=some(0.9, 0.1, 0.6, 1.5),
            lift=some(0.3, 0.1, 0.4, 0.0),
            worth=some(0.9, -1, 9, 0.0),
            units=units,
            level=one(0.15, "INC", "CC", "DCC", "MC") or one(0.4, "flat", *CURVES) or "line",
            when=r.choice(["opening", "opening", "closing", "mean"]),
            hill=some(0.25 if stores < 3 else 0, 0.1, 0.6, 0.0),
            tunnel=some(0.6 if units > 1 else 0.15, 0.1, 0.5, 0.0),
            tailwater=some(0.3, 0.1, 0.5, 0.0),
            commitment=one(0.45, "on", "product", "start", "start_stop", "minimum_up"),
            lag=r.choice([0, 0, 1, 2]),
            leak=some(0.25, 0.01, 0.3, 0.0),
            spill=r.choice(["variable", "variable", "inequality", None]),
            cyclic=r.random() < 0.15,
            target=some(0.25, 0.1, 0.7),
            cap=some(0.2, 0.2, 0.7),
            ramp=some(0.12, 0.1, 0.3),
            load=some(0.2, 0.1, 0.5),
            budget=some(0.15, 0.2, 0.8),
            battery=one(0.15, "losses", "square", "exclusive"),
            maximize=r.random() < 0.5,
        )

    def in_units(self, volume, money):
        return dataclasses.replace(self, volume_unit=volume, money_unit=money)

    @staticmethod
    def is_volume(variable):
        """Whether a variable of the model is in the volume unit."""
        kinds = "stored", "flow", "up", "spill", "charge_", "drawn", "MC_poly_x"
        return variable.local_name.startswith(kinds)

    def build(self, spelling="inline"):
        """The model, and the options that say what its periods are. See VALLEY_SPELLINGS."""
        return _ValleyModel(self, spelling).finished()


VALLEY_SPELLINGS = ("inline", "definitions", "blocks", "rows")
LEVEL_TABLE = {0.0: 1.0, 0.2: 1.45, 0.6: 1.6, 1.0: 2.0}


class _ValleyModel:
    """Spellings: "definitions" names expressions, "blocks" units, and "rows" has few bounds."""

    def __init__(self, valley, spelling):
        self.valley, self.spelling, self.m = valley, spelling, pyo.ConcreteModel()
        self.m.T = pyo.RangeSet(0, len(valley.prices) - 1)
        self.m.rules, self.periods = pyo.ConstraintList(), range(len(valley.prices))
        self.add, self.income = self.m.rules.add, 0

    def series(self, part, name, lower=None, upper=None, domain=pyo.Reals):
        owner = self.m
        if self.spelling == "blocks":
            if self.m.component(part) is None:
                self.m.add_component(part, pyo.Block())
            owner = self.m.component(part)
        variable = pyo.Var(self.m.T, domain=domain)
        owner.add_component(f"{name}_{part}", variable)
        for t in self.periods:
            if self.spelling == "rows" and name != "stored" and (lower, upper) != (None, None):
                self.add((lower, variable[t], upper))
            else:
                variable[t].bounds = lower, upper
        return variable

    def volumes(self, part, name, upper):
        unit = self.valley.volume_unit
        variable = self.series(part, name, 0, upper and upper * unit)
        return [variable[t] / unit for t in self.periods]

    def named(self, part, name, expressions):
        if self.spelling in ("inline", "rows"):
            return expressions
        variable = self.series(part, name)
        for t in self.periods:
            self.add(variable[t] == expressions[t])
        return [variable[t] for t in self.periods]

    def levels(self, part, stored, first):
        """The level at each of the boundaries."""
        v = self.valley
        if v.level == "flat" or v.level in CURVES:
            curve = CURVES.get(v.level, lambda x: 0.5)
            return [1 + curve(x) for x in (first, *stored)]
        level = self.series(part, "level")
        table = pyo.Piecewise(
            self.m.T,
            level,
            level.parent_block().component(f"stored_{part}"),
            pw_pts=[x * v.volume_unit for x in LEVEL_TABLE],
            f_rule=list(LEVEL_TABLE.values()),
            pw_constr_type="EQ",
            pw_repn=v.level,
            warning_tol=-1.0,
        )
        level.parent_block().add_component(f"table_{part}", table)
        if v.cyclic:
            return [level[self.periods[-1]], *level.values()]
        return [float(np.interp(first, *zip(*LEVEL_TABLE.items(), strict=True))), *level.values()]

    def switch(self, part, flow, most, made):
        """Make a unit on/off, and return its power."""
        kind, on = self.valley.commitment, self.series(part, "on", domain=pyo.Binary)
        for t in self.periods:
            self.add(flow[t] <= most * on[t])
            self.add(flow[t] >= 0.4 * most * on[t])
        if kind == "product":
            return [on[t] * (made[t] - 0.02) for t in self.periods]
        if kind == "on":
            self.income -= 0.2 * sum(on.values())
            return made
        domain = pyo.UnitInterval if kind == "start" else pyo.Binary
        start = self.series(part, "start", domain=domain)
        stop = self.series(part, "stop", domain=domain) if kind == "start_stop" else None
        for t in self.periods:
            change = on[t] - (on[t - 1] if t else 0)
            self.income -= 0.3 * start[t]
            if stop is None:
                self.add(start[t] >= change)
            else:
                self.add(start[t] - stop[t] == change)
                self.add(start[t] + stop[t] <= 1)
                self.income -= 0.1 * stop[t]
            if kind == "minimum_up":
                self.add(sum(start[k] for k in range(max(t - 1, 0), t + 1)) <= on[t])
        return made

    def powerhouse(self, s, head):
        """The power and the flow of a store's turbines, in each period."""
        v, count = self.valley, self.valley.units if s == 0 else 1
        sizes = [v.release * (k + 2) / (count * (count + 3) / 2) for k in range(count)]
        flows = [self.volumes(f"unit{s}{k}", "flow", most) for k, most in enumerate(sizes)]
        total = [sum(flow[t] for flow in flows) for t in self.periods]
        net = [head[t] - v.tunnel * (total[t] / v.release) ** 2 for t in self.periods]
        net, power = self.named(f"store{s}", "head", net if v.tunnel else head), []
        for k, (flow, most) in enumerate(zip(flows, sizes, strict=True)):
            made = [0.9 * flow[t] * net[t] for t in self.periods]
            for t in self.periods if v.hill else ():
                made[t] *= 1 - v.hill * ((flow[t] / most - 0.7) ** 2 + 0.5 * (head[t] - 1.5) ** 2)
            if v.commitment:
                made = self.switch(f"unit{s}{k}", flow, most, made)
            power.append(self.named(f"unit{s}{k}", "power", made))
        made = [sum(one[t] for one in power) for t in self.periods]
        for t in self.periods:
            if v.cap is not None:
                self.add(made[t] <= v.cap)
            if v.ramp is not None and t:
                self.add((-v.ramp, total[t] - total[t - 1], v.ramp))
        if v.budget is not None and s == 0:
            self.add(sum(total) <= v.budget)
        return made, total

    def battery(self):
        """Its power in each period."""
        kind, stored = self.valley.battery, self.volumes("battery", "stored", 0.4)
        charge, drawn = (self.volumes("battery", name, 0.2) for name in ("charge", "drawn"))
        if kind == "exclusive":
            charging = self.series("battery", "charging", domain=pyo.Binary)
        for t in self.periods:
            gain = 0.9 * charge[t] - drawn[t] / 0.9
            if kind == "square":
                gain -= 0.8 * (charge[t] ** 2 + drawn[t] ** 2)
            if kind == "exclusive":
                self.add(charge[t] <= 0.2 * charging[t])
                self.add(drawn[t] <= 0.2 * (1 - charging[t]))
            self.add(stored[t] == 0.99 * (stored[t - 1] if t else 0.1) + gain)
        return [drawn[t] - charge[t] for t in self.periods]

    def finished(self):
        v, periods, stores = self.valley, self.periods, range(len(self.valley.starts))
        stored = [self.volumes(f"store{s}", "stored", 1.0) for s in stores]
        first = [stored[s][-1] if v.cyclic else v.starts[s] for s in stores]
        levels = []
        for s in stores:
            level = self.levels(f"store{s}", stored[s], first[s])
            mean = [(level[t] + level[t + 1]) / 2 for t in periods]
            levels.append({"opening": level[:-1], "closing": level[1:], "mean": mean}[v.when])
        sold, arriving = self.battery() if v.battery else [0] * len(periods), None
        for s in stores:
            part, head = f"store{s}", levels[s]
            if v.tailwater and s + 1 in stores:
                head = [head[t] - v.tailwater * (levels[s + 1][t] - 1) for t in periods]
            made, out = self.powerhouse(s, head)
            up = self.volumes(part, "up", v.lift) if v.lift and s == stores[-1] else None
            if v.spill == "variable":
                spill = self.volumes(part, "spill", None)
                out = [out[t] + spill[t] for t in periods]
            for t in periods:
                kept = (1 - v.leak) * (stored[s][t - 1] if t else first[s])
                kept += v.inflows[t % len(v.inflows)] - out[t] + (up[t] if up else 0)
                kept += arriving[t - v.lag] if s and t >= v.lag else 0
                self.add(stored[s][t] <= kept if v.spill == "inequality" else stored[s][t] == kept)
                sold[t] += made[t] - (up[t] * head[t] / 0.9 if up else 0)
            arriving = out
            self.income += v.worth * (len(stores) - s) * stored[s][-1]
            if v.target is not None:
                self.add(stored[s][-1] >= v.target)
        self.income += sum(v.prices[t] * sold[t] for t in periods)
        if v.load is not None:
            bought = self.series("grid", "bought", 0)
            for t in periods:
                self.add(sold[t] + bought[t] >= v.load)
                self.income -= 5 * bought[t]
        goal = (1 if v.maximize else -1) * v.money_unit * self.income
        self.m.goal = pyo.Objective(expr=goal, sense=pyo.maximize if v.maximize else pyo.minimize)
        return self.m, {"time": self.m.T}
