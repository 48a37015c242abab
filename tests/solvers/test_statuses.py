"""How each solver's run ends, and that the user's own options hold."""

import dataclasses
import math
import random
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

import pyomo_splithorizon as sh
from pyomo_splithorizon.clock import Clock
from pyomo_splithorizon.program.linear import LinearProgram
from pyomo_splithorizon.reading.read import read
from pyomo_splithorizon.relaxation.bounds import with_term_bounds
from pyomo_splithorizon.solvers.choose import choose_nlp_solver, scip
from pyomo_splithorizon.solvers.lp.highs import Highs
from pyomo_splithorizon.solvers.nlp.couenne import read_answer
from pyomo_splithorizon.solvers.protocols import Status

from cases import pond

NO_CUTS = np.zeros(0, dtype=int)
RECORDED = Path(__file__).parents[1] / "data" / "couenne"
OBJECTS = {
    "appsi": appsi.solvers.Highs,
    "appsi, wrapped": lambda: pyo.SolverFactory("appsi_highs"),
    "new": lambda: NewSolverFactory("highs"),
    "new, wrapped": lambda: pyo.SolverFactory("highs"),
}


def program_of(m):
    return with_term_bounds(read(m, period_of=lambda _: 0, literal=True).program)


def run(method, m, seconds=None):
    program = program_of(m)
    return method.open(program, NO_CUTS).solve(np.zeros(program.width), Clock(seconds))


def market_split(slack):
    """Hours of work for branch and bound. Only with `slack` is any point easy to find."""
    m, draw = pyo.ConcreteModel(), random.Random(1)
    m.x = pyo.Var(range(50), domain=pyo.Binary)
    m.miss = pyo.Var(range(6), (1, -1), bounds=(0, 5000 * slack))
    m.rows = pyo.ConstraintList()
    for k in range(6):
        weights = [draw.randrange(100) for _ in m.x]
        total = sum(w * x for w, x in zip(weights, m.x.values(), strict=True))
        m.rows.add(total + m.miss[k, 1] - m.miss[k, -1] == sum(weights[::2]))
    m.cost = pyo.Objective(expr=7 + sum(m.miss.values()))
    return m


def tank(prices=(1, 2, 3, 4)):
    """Five units, at most three a period: 2 * 3 + 3 * 4 = 18."""
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, len(prices) - 1)
    m.level, m.flow = pyo.Var(m.T, bounds=(0, 9)), pyo.Var(m.T, bounds=(0, 3))
    m.water = pyo.Constraint(
        m.T, rule=lambda m, t: m.level[t] + m.flow[t] == (m.level[t - 1] if t else 5)
    )
    m.goal = pyo.Objective(expr=sum(p * m.flow[t] for t, p in enumerate(prices)), sense="maximize")
    return m


@pytest.mark.parametrize(
    ("ours", "theirs", "slack", "status"),
    [
        ({"limits/nodes": 3}, {}, True, Status.OPTIMAL),
        ({"limits/nodes": 3}, {}, False, Status.EXHAUSTED),
        ({"limits/nodes": 3}, {"limits/nodes": 2}, True, Status.EXHAUSTED),
        ({}, {"limits/time": 0.5}, False, Status.LIMIT),
    ],
)
def test_scip_says_whose_limit_stopped_it_and_keeps_its_bound(ours, theirs, slack, status):
    found = run(scip(ours, options=theirs), market_split(slack), seconds=600)
    assert (found.status, found.point is not None) == (status, slack)
    assert found.bound == pytest.approx(7, abs=0.01)


@pytest.mark.parametrize(("slack", "status"), [(True, Status.OPTIMAL), (False, Status.EXHAUSTED)])
def test_highs_at_our_node_budget(slack, status):
    program = program_of(market_split(slack))
    highs = Highs(LinearProgram.of(program), program.columns.integer, mip_max_nodes=2)
    found = highs.solve(Clock())
    assert (found.status, found.point is not None) == (status, slack)
    assert found.bound == pytest.approx(7)


@pytest.mark.parametrize(
    ("name", "options", "seconds", "status"),
    [
        ("ipopt", {}, None, Status.OPTIMAL),
        ("ipopt", {"max_iter": 1}, None, Status.EXHAUSTED),
        ("ipopt", {"max_cpu_time": 1e-9}, None, Status.LIMIT),
        ("ipopt", {"max_wall_time": 0}, 600, Status.LIMIT),
        ("ipopt", {"max_wall_time": 600}, 0, Status.LIMIT),
        ("mindtpy", {}, None, Status.OPTIMAL),
        ("mindtpy", {"time_limit": 0}, 600, Status.LIMIT),
        ("mindtpy", {"time_limit": 600}, 0, Status.LIMIT),
        ("mindtpy", {"nlp_solver_args": {"options": {"max_iter": 1}}}, None, Status.EXHAUSTED),
    ],
)
def test_local_solvers(name, options, seconds, status):
    m = pond([1 + k % 7 for k in range(200)])
    assert run(choose_nlp_solver(name, False, options), m, seconds).status is status


def test_couennes_limit_on_nodes_is_not_one_on_time():
    log = (RECORDED / "time_limit.log").read_text().replace("maximum time", "maximum nodes")
    assert read_answer(log, RECORDED / "time_limit.sol")[0] is Status.EXHAUSTED


@pytest.mark.parametrize(("name", "option"), [("ipopt", "max_wall_time"), ("scip", "limits/time")])
def test_a_time_limit_that_is_no_number_is_named(name, option):
    with pytest.raises(sh.OptionError, match=option):
        sh.solve(pond(), nlp_solver=name, nlp_options={option: "soon"})


@pytest.mark.parametrize("kind", OBJECTS)
@pytest.mark.parametrize("role", ["lp_solver", "nlp_solver"])
def test_a_solver_object_serves_and_is_left_as_it_was(kind, role):
    solver = OBJECTS[kind]()
    solver.config.time_limit = 500
    if "new" in kind:
        solver.config.solver_options["random_seed"] = 1
    before = solver.config.value()
    report = sh.solve(tank(), exact_periods=2, time_limit=100, **{role: solver})
    assert (report.objective, report.split_objective) == pytest.approx((18, 18))
    assert solver.config.value() == before


@pytest.mark.parametrize("kind", OBJECTS)
@pytest.mark.parametrize(
    ("configured", "option", "seconds"), [(0.1, None, 600), (None, 0.1, 600), (600, 600, 0)]
)
def test_the_tightest_limit_on_a_solver_object_holds(kind, configured, option, seconds):
    solver = OBJECTS[kind]()
    own = solver.highs_options if "appsi" in kind else solver.config.solver_options
    solver.config.time_limit = configured
    if option:
        own["time_limit"] = option
    found = run(choose_nlp_solver(solver, True, {"threads": 0}), market_split(False), seconds)
    assert found.status is Status.LIMIT
    assert dict(own) == ({"time_limit": option} if option else {})


@pytest.mark.parametrize("name", ["ipopt", "scip", "mindtpy"])
def test_an_options_file_is_read_only_if_it_is_named(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ipopt.opt").write_text("output_file read.log\n")
    sh.solve(pond(), nlp_solver=name)
    assert not Path("read.log").exists()
    if name == "ipopt":
        sh.solve(pond(), nlp_options={"option_file_name": "ipopt.opt"})
        assert Path("read.log").exists()


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_a_second_ctrl_c_gets_out_of_ipopt(ctrl_c, tmp_path):
    log, clock = tmp_path / "ipopt.log", Clock()
    endless = {
        "max_iter": 10**8,
        "tiny_step_tol": 0.0,
        "mu_strategy": "monotone",
        "mu_linear_decrease_factor": 1 - 1e-9,
        "mu_superlinear_decrease_power": 1 + 1e-9,
        "mu_allow_fast_monotone_decrease": "no",
        "output_file": str(log),
        "file_print_level": 5,
    }

    def press_twice():
        while not (log.exists() and log.stat().st_size > 5000):
            time.sleep(0.01)
        ctrl_c()
        while not clock.interrupted:
            time.sleep(0.01)
        ctrl_c()

    threading.Thread(target=press_twice, daemon=True).start()
    with clock.catching_interrupts(), pytest.raises(KeyboardInterrupt):
        run(choose_nlp_solver("ipopt", False, endless), pond(), seconds=60)


@pytest.mark.parametrize("size", [1e5, 1e8, 1e10, 1e16])
def test_an_integer_that_counts_in_tiny_units(size):
    m = tank()
    m.tax = pyo.Var(m.T, domain=pyo.NonNegativeIntegers)
    m.taxed = pyo.Constraint(m.T, rule=lambda m, t: m.tax[t] >= size * m.flow[t])
    m.goal.expr -= sum(m.tax.values()) / size
    report = sh.solve(m, exact_periods=2)
    assert (report.objective, report.bound) == pytest.approx((13, 13), rel=1e-5)


@pytest.mark.parametrize("lp_solver", ["highs", "piqp", "appsi_highs"])
def test_a_limit_that_solvers_read_as_infinite_is_declined(lp_solver):
    m = tank()
    m.a, m.b = pyo.Var(), pyo.Var()
    m.far = pyo.Constraint(expr=m.a + m.b + m.flow[3] >= 1e25)
    m.close = pyo.Constraint(expr=m.a - m.b <= m.level[3])
    with pytest.raises(sh.SolverError, match="read as infinite"):
        sh.solve(m, time="T", exact_periods=2, lp_solver=lp_solver)
    for name in ("scip", "mindtpy", "scip_direct"):
        assert run(choose_nlp_solver(name, False, {}), m).status is Status.FAILED


def test_highs_never_solves_what_it_has_refused():
    lp = LinearProgram.of(program_of(tank()))
    assert Highs(dataclasses.replace(lp, matrix=1e16 * lp.matrix)).solve(Clock()).point is None
    highs = Highs(lp)
    highs.fix(np.array([0]), np.array([1e25]))
    assert highs.solve(Clock()).status is Status.FAILED


def test_scip_proves_nothing_without_a_coefficient_that_matters():
    """n = 1e12 meets the second row, but its coefficient there is zero to SCIP."""
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(bounds=(0, 1))
    m.least = pyo.Constraint(expr=m.n >= m.x)
    m.reach = pyo.Constraint(expr=1e-12 * m.n + m.x >= 2)
    m.cost = pyo.Objective(expr=m.x)
    found = run(scip({}), m)
    assert (found.status, found.bound) == (Status.FAILED, -math.inf)
