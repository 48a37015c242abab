"""Train 52 weekly stages of hours on ten inflow years, and judge the policy on other years.

python benchmarks/multistage.py [--weeks 52] [--years 10] [--held-out 8] [--workers 2]

The inflows are invented: a snowmelt and an autumn peak, times a weekly factor that has a memory.
"""

import argparse
import functools
import logging
import time

import numpy as np
import pyomo.environ as pyo
from distributed import Client, LocalCluster

import pyomo_splithorizon as sh
from pyomo_splithorizon import hydro

WEEK = 168
SIZE = {"upper": 250.0, "lower": 60.0}  # hm3
FLOW = {"upper": 50.0, "lower": 70.0}  # m3/s
SHARE = {"upper": 1.0, "lower": 0.35}  # of the inflow
START = {"upper": 150.0, "lower": 35.0}
MW = 0.9 * 0.00981  # for each m3/s and metre
PRICES = hydro.swiss_prices_2019().tolist()


def head(lake, fill):
    """The upper plant falls from 480 to 560 m into the lower lake, at 280 to 320 m; that to 200."""
    lower = 280 + 40 * fill("lower")
    return 480 + 80 * fill("upper") - lower if lake == "upper" else lower - 200


def inflow(year, weeks):
    """Each week's m3/s. The first is known, and so the same in all years."""
    week, noise = np.arange(weeks), np.random.default_rng(year).normal(0, 0.4, weeks)
    noise[0] = 0.0
    for k in week[1:]:
        noise[k] += 0.5 * noise[k - 1]
    usual = 6 + 55 * np.exp(-(((week - 23) / 6) ** 2)) + 14 * np.exp(-(((week - 42) / 4) ** 2))
    return usual * np.exp(noise - 0.1)


def build(weekly, has_head=True, first_week=0, start=START):
    hours = range(first_week * WEEK, len(weekly) * WEEK)
    m = pyo.ConcreteModel()
    m.T, m.R = pyo.Set(initialize=hours), pyo.Set(initialize=list(SIZE))
    m.volume = pyo.Var(m.R, m.T, bounds=lambda m, r, t: (0, SIZE[r]))
    m.flow = pyo.Var(m.R, m.T, bounds=lambda m, r, t: (0, FLOW[r]))
    m.spill = pyo.Var(m.R, m.T, domain=pyo.NonNegativeReals)

    def opening(r, t):
        return m.volume[r, t - 1] if t > hours[0] else start[r]

    @m.Constraint(m.R, m.T)
    def balance(m, r, t):
        gain = SHARE[r] * float(weekly[t // WEEK]) - m.flow[r, t] - m.spill[r, t]
        gain += m.flow["upper", t] + m.spill["upper", t] if r == "lower" else 0
        return m.volume[r, t] == opening(r, t) + 0.0036 * gain

    def usual(r):
        return head(r, lambda s: START[s] / SIZE[s])

    def sales(r, t):
        fall = head(r, lambda s: opening(s, t) / SIZE[s]) if has_head else usual(r)
        return PRICES[t] * MW * m.flow[r, t] * fall

    below = {"upper": usual("upper") + usual("lower"), "lower": usual("lower")}
    worth = np.mean(PRICES) * MW / 0.0036
    left = sum(float(worth * below[r]) * (m.volume[r, hours[-1]] - START[r]) for r in m.R)
    m.profit = pyo.Objective(expr=sum(sales(r, t) for r in m.R for t in m.T) + left, sense=-1)
    return m


def replanned(mean, actual):
    """Each week, solve all the rest with this week's inflow and the mean after it."""
    start, earned = START, 0.0
    for week in range(len(actual)):
        m = build(np.append(actual[: week + 1], mean[week + 1 :]), True, week, start)
        report = sh.solve(m, time="T", threads=1)
        if week == len(actual) - 1:
            return earned + report.objective
        for t in range(week * WEEK, (week + 1) * WEEK):
            fill = {r: start[r] / SIZE[r] for r in SIZE}
            earned += PRICES[t] * MW * sum(m.flow[r, t].value * head(r, fill.get) for r in SIZE)
            start = {r: m.volume[r, t].value for r in SIZE}


def foreseen(actual):
    return sh.solve(build(actual), time="T", threads=1).objective


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in ("weeks", 52), ("years", 10), ("held-out", 8), ("workers", 2):
        parser.add_argument(f"--{flag}", type=int, default=default)
    given = parser.parse_args()
    years = [inflow(k, given.weeks) for k in range(given.years + given.held_out)]
    known, unseen, profits = years[: given.years], years[given.years :], {}
    places = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    places["silence_logs"] = logging.CRITICAL  # workers complain as the cluster closes
    with (
        LocalCluster(n_workers=given.workers, memory_limit=0, **places) as cluster,
        Client(cluster) as client,
    ):
        for name, has_head in ("this policy", True), ("policy of a constant head", False):
            model, started = functools.partial(build, has_head=has_head), time.perf_counter()
            report = sh.solve_multistage(
                model, known, stage_periods=WEEK, paths=5 * len(known), executor=client, tee=True
            )
            print(f"{name}: {time.perf_counter() - started:.0f} s", report.timings, flush=True)
            if not unseen:
                return
            ran = report.policy.simulate(build, unseen, executor=client)
            profits[name] = ran.outcomes.objective.to_numpy()
            print(ran.chances, flush=True)
        again = functools.partial(replanned, np.mean(known, axis=0))
        for name, way in ("replanning on the mean", again), ("foresight", foreseen):
            profits[name] = np.array(client.gather(client.map(way, unseen)))
    print(
        "| held-out years | mean profit, EUR | against this policy | by year |\n"
        + "| --- " * 4
        + "|"
    )
    for name, own in profits.items():
        apart, mean = own / profits["this policy"] - 1, profits["this policy"].mean()
        print(
            f"| {name} | {own.mean():,.0f} | {own.mean() / mean - 1:+.2%} | "
            f"{apart.min():+.2%} to {apart.max():+.2%} |"
        )


if __name__ == "__main__":
    main()
