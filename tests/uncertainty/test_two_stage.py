import os
import pickle
import random

import pyomo.environ as pyo
import pytest
import two_reservoirs
from distributed import Client
from pyomo.opt import TerminationCondition as Condition

import pyomo_splithorizon as sh
from pyomo_splithorizon import hydro
from pyomo_splithorizon.uncertainty.scenario import Scenario

from cases import pond, prices
from clusters import local_cluster
from truth import optimum

FUTURES = [(4, 4.5, 9, 8, 1), (4, 4.5, 2, 1, 3), (4, 4.5, 5, 0, 6)]
CHANCES = [0.3, 0.3, 0.4]


def lake(future, sense=pyo.maximize):
    m = pond(future, start=2.5, sense=sense)
    m.goal.expr -= (1 if sense == pyo.maximize else -1) * 8 * sum(f**2 for f in m.flow.values())
    return m


def extensive(futures, chances, weight=0.0, tail=1.0, build=lake):
    """All scenarios in one model, with the first two flows equal."""
    m = pyo.ConcreteModel()
    m.rows, m.threshold = pyo.ConstraintList(), pyo.Var()
    m.short = pyo.Var(range(len(futures)), domain=pyo.NonNegativeReals)
    mean = 0
    for k, (future, chance) in enumerate(zip(futures, chances, strict=True)):
        m.add_component(f"s{k}", part := build(future))
        part.goal.deactivate()
        mean += chance * part.goal.expr
        m.rows.add(m.short[k] >= m.threshold - part.goal.expr)
        for t in (0, 1) if k else ():
            m.rows.add(part.flow[t] == m.s0.flow[t])
    worst = m.threshold - sum(p * m.short[k] for k, p in enumerate(chances)) / tail
    m.goal = pyo.Objective(expr=(1 - weight) * mean + weight * worst, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("nlp_solver", ["ipopt", "scip"])
@pytest.mark.parametrize(("weight", "tail"), [(0, 1), (0.5, 0.4), (1, 0.3)])
def test_small_cases_match_the_extensive_form(weight, tail, nlp_solver):
    best = optimum(whole := extensive(FUTURES, CHANCES, weight, tail))
    risk = {"cvar_weight": weight, "cvar_tail": tail}
    report = sh.solve_scenarios(lake, FUTURES, CHANCES, "T", 2, nlp_solver=nlp_solver, **risk)
    assert report.termination == Condition.optimal
    assert report.objective == pytest.approx(best, rel=1e-5)
    assert best - 1e-5 <= report.bound <= 1.02 * best
    assert report.first_stage["flow[1]"] == pytest.approx(whole.s0.flow[1].value, abs=0.02)
    for one in report.scenarios.values():
        assert one.schedule["flow[*]"][:2].tolist() == [
            report.first_stage[f"flow[{t}]"] for t in (0, 1)
        ]


def test_minimising_is_maximising_negated():
    high, low = (
        sh.solve_scenarios(lambda f, s=s: lake(f, s), FUTURES, exact_periods=2, cvar_weight=0.5)
        for s in (pyo.maximize, pyo.minimize)
    )
    assert (high.objective, high.bound) == pytest.approx((-low.objective, -low.bound))


@pytest.mark.parametrize("store_tables", [True, False])
@pytest.mark.parametrize("exact_periods", [2, 9])
def test_one_scenario_is_the_deterministic_solve(exact_periods, store_tables):
    options = {"exact_periods": exact_periods, "store_tables": store_tables}
    plain = sh.solve(lake(FUTURES[0]), **options)
    report = sh.solve_scenarios(lake, FUTURES[:1], **options)
    assert report.objective == pytest.approx(plain.objective, rel=1e-7)
    # With tables, neither loop resolves what is small beside their error.
    close = 1e-4 if store_tables else 1e-5
    assert report.split_objective == pytest.approx(plain.split_objective, rel=close)
    assert report.water_values.to_numpy() == pytest.approx(
        plain.water_values.to_numpy(), rel=1e-4, abs=1e-4
    )


def test_the_report_speaks_of_each_scenario():
    named = dict(zip(["dry", "wet", "mixed"], FUTURES, strict=True))
    report = sh.solve_scenarios(
        lake, named, dict(zip(named, CHANCES, strict=True)), exact_periods=2
    )
    outcomes = report.outcomes
    assert list(outcomes.index) == list(named)
    assert report.objective == pytest.approx(outcomes.probability @ outcomes.objective)
    values = [one.water_values["level[*]"][3] for one in report.scenarios.values()]
    assert report.water_values["level[*]"][3] == pytest.approx(outcomes.probability @ values)
    spread = report.quantiles("level[*]")
    assert spread.loc[2].nunique() == 1 < spread.loc[4].nunique()
    assert len(report.plot_fan().data) == 5
    assert "across the scenarios" in report.to_html()


@pytest.mark.parametrize("period", [0, 1, 2])
def test_expected_water_values_match_finite_differences_of_the_extensive_form(period):
    def best(more):
        def build(future):
            m = lake(future)
            m.balance[period].set_value(
                m.level[period + 1] == m.level[period] - m.flow[period] + more
            )
            return m

        return optimum(extensive(FUTURES, CHANCES, build=build))

    report = sh.solve_scenarios(lake, FUTURES, CHANCES, exact_periods=2)
    slope = (best(0.02) - best(-0.02)) / 0.04
    assert report.water_values["level[*]"][period + 1] == pytest.approx(slope, rel=5e-3)


def with_target(scenario):
    future, least, most = scenario
    m = lake(future)
    m.target = pyo.Constraint(expr=(least, m.level[2] + m.level[3], most))
    return m


def test_feasibility_cuts_protect_even_an_unlikely_scenario():
    cases = [(FUTURES[1], 0, 9), (FUTURES[0], 4.4, 9)]
    report = sh.solve_scenarios(
        with_target, cases, [0.99, 0.01], exact_periods=2, bounds="declared"
    )
    best = optimum(extensive(cases, [0.99, 0.01], build=with_target))
    assert report.objective == pytest.approx(best, rel=1e-5)
    assert report.first_stage["level[2]"] == pytest.approx(2.2, abs=1e-5)


def test_infeasibility_names_the_scenario_or_their_conflict():
    report = sh.solve_scenarios(
        with_target, [(FUTURES[0], 0, 9), (FUTURES[1], 6, 9)], exact_periods=2
    )
    assert report.termination == Condition.infeasible
    assert "Scenario 1" in report.message
    assert "target" in report.conflict
    report = sh.solve_scenarios(
        with_target, [(FUTURES[0], 0, 1), (FUTURES[1], 4, 9)], exact_periods=2
    )
    assert (report.termination, report.objective) == (Condition.infeasible, None)
    assert "no first stage suits all" in report.message


def test_integers_are_shared_too():
    def build(future):
        m = lake(future)
        m.on = pyo.Var(m.H, domain=pyo.Binary)
        m.running = pyo.Constraint(m.H, rule=lambda m, t: m.flow[t] == 0.8 * m.on[t])
        return m

    report = sh.solve_scenarios(build, FUTURES, CHANCES, exact_periods=2)
    assert report.objective == pytest.approx(optimum(extensive(FUTURES, CHANCES, build=build)))


def changed(change):
    def build(k):
        m = lake(FUTURES[k])
        if k:
            change(m)
        return m

    return build


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (changed(lambda m: m.price[1].set_value(7)), {}, r"0 and 1 differ within.*flow\[1\]"),
        (changed(lambda m: m.level[0].fix(2)), {}, r"within the first stage, in `balance\[0\]`"),
        (changed(lambda m: m.flow[0].setub(0.5)), {}, r"bounds of `flow\[0\]`"),
        (changed(lambda m: m.flow[0].fix(0.5)), {}, "within the first stage"),
        (changed(lambda m: m.add_component("x", pyo.Var())), {}, "structure: `x` has 0 members"),
        (changed(lambda m: m.goal.set_sense(pyo.minimize)), {}, "one maximises"),
        (changed(lambda m: 1 / 0), {}, "Scenario 1: build failed with ZeroDivisionError"),
        (lambda k: None, {}, "Scenario 0: Expected a Pyomo"),
        (changed(print), {"probabilities": [0.5, 0.6]}, "add up to 1.1"),
        (changed(print), {"probabilities": [1.5, -0.5]}, "scenario 0 must be from 0 to 1"),
        (changed(print), {"probabilities": [1.0]}, "1 probabilities for 2 scenarios"),
        (changed(print), {"probabilities": [0.5, float("nan")]}, "scenario 1 must be"),
        (changed(print), {"cvar_tail": 0}, "cvar_tail must be"),
        (changed(print), {"executor": 4}, "distributed.Client"),
        (changed(print), {"time": pond().T}, "the set's name"),
    ],
)
def test_bad_input(build, options, message):
    with pytest.raises(sh.SplitHorizonError, match=message):
        sh.solve_scenarios(build, [0, 1], exact_periods=2, **options)


def plant(seed):
    noise, known = random.Random(seed), prices(48)
    level = noise.uniform(0.8, 1.2)
    return two_reservoirs.build(known[:12] + [p * level + noise.gauss(0, 4) for p in known[12:]])


def broken(seed):
    if seed == 2:
        raise KeyError("no such year")
    return plant(seed)


def die_in_mid_loop():
    """Run on a worker: its process ends at the first cut that it is asked for."""
    Scenario.evaluate = lambda *_: os._exit(1)


def test_a_cluster_gives_the_serial_result_also_when_a_worker_dies():
    def solve(build=plant, executor=None):
        return sh.solve_scenarios(build, range(3), exact_periods=12, executor=executor)

    serial = solve()
    assert pickle.loads(pickle.dumps(serial)).objective == serial.objective
    with local_cluster(workers=2) as cluster, Client(cluster) as client:
        spread = solve(executor=client)
        assert (spread.objective, spread.bound) == pytest.approx(
            (serial.objective, serial.bound), rel=1e-7
        )
        with pytest.raises(sh.ModelError, match="Scenario 2: build failed with KeyError"):
            solve(broken, client)

        doomed = min(client.nthreads())
        client.run(die_in_mid_loop, workers=[doomed])
        survived = solve(executor=client)
        assert doomed not in client.nthreads()
        assert survived.termination == Condition.optimal
        assert (survived.objective, survived.bound) == pytest.approx(
            (serial.objective, serial.bound), rel=1e-6
        )


@pytest.mark.usefixtures("brief_search")
def test_a_limit_that_is_just_met_does_not_distort_water_values():
    def river(_):
        return hydro.build_model(hydro.load_plant("river_cascade"), hydro.swiss_prices_2019()[:240])

    alone, twins = sh.solve(river(0)), sh.solve_scenarios(river, [0, 1])
    assert twins.water_values.to_numpy() == pytest.approx(alone.water_values.to_numpy(), rel=0.05)
