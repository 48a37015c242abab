"""How Couenne is stopped early, and what is believed of it then."""

import math
import shutil
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import pyomo_splithorizon as sh
from pyomo_splithorizon import budgets
from pyomo_splithorizon.clock import Clock
from pyomo_splithorizon.reading.read import read
from pyomo_splithorizon.relaxation.bounds import with_term_bounds
from pyomo_splithorizon.solvers.choose import couenne, find_couenne, scip
from pyomo_splithorizon.solvers.nlp.couenne import Couenne, read_answer
from pyomo_splithorizon.solvers.protocols import Solution, Status

from cases import Plant, pond

NO_CUTS = np.zeros(0, dtype=int)
RECORDED = Path(__file__).parents[1] / "data" / "couenne"
OURS = ("node_limit", "allowable_gap")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and scripts")
real = pytest.mark.skipif(not shutil.which("couenne"), reason="no Couenne on PATH")

STAND_IN = """#!{python}
import pathlib, shutil, signal, sys, time

def answer(code, has_point=True):
    count = int(open("stage.nl").readlines()[1].split()[0])
    lines = ["couenne", "", "Options", 3, 1, 1, 0, 0, 0, count, count * has_point]
    lines += [0] * count * has_point + [f"objno 0 {{code}}", ""]
    pathlib.Path("stage.sol").write_text("\\n".join(map(str, lines)))
    print("Lower bound: -100")
    sys.exit()

def wait(handler):
    signal.signal(signal.SIGINT, handler)
    pathlib.Path(__file__).with_name("ready").touch()
    time.sleep(60)

shutil.copy("couenne.opt", pathlib.Path(__file__).parent)
{body}
"""


def program_of(m):
    return with_term_bounds(read(m, period_of=lambda _: 0, literal=True).program)


def stand_in(folder, body):
    """An executable that keeps a copy of its options in `folder`, and then runs `body`."""
    path = folder / "couenne"
    path.write_text(STAND_IN.format(python=sys.executable, body=body))
    path.chmod(0o755)
    return str(path)


def solve(method, m, clock=None):
    program = program_of(m)
    return method.open(program, NO_CUTS).solve(np.zeros(program.width), clock or Clock())


def once_ready(folder, action):
    def watch():
        while not (folder / "ready").exists():
            time.sleep(0.01)
        action()

    threading.Thread(target=watch, daemon=True).start()


def solve_until_ready(folder, body):
    """Run a stand-in on a clock that runs out when it has begun to wait."""
    clock = Clock(600)
    once_ready(folder, lambda: clock.reserve(600))
    return solve(couenne(stand_in(folder, body), {}), pond(), clock)


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(budgets, "COUENNE_OVERRUN_SECONDS", 60.0)


@pytest.mark.parametrize(
    ("case", "ours", "status", "bound"),
    [
        ("allowed_gap", OURS, Status.OPTIMAL, -14.81655),
        ("node_limit", OURS, Status.OPTIMAL, -19.89905),
        ("node_limit", ("allowable_gap",), Status.EXHAUSTED, -19.89905),
        ("interrupted", OURS, Status.LIMIT, -14.98365),
        ("nothing_better", OURS, Status.OPTIMAL, -math.inf),  # which it calls infeasible
    ],
)
def test_recorded_early_stops_have_a_point(case, ours, status, bound):
    found = read_answer((RECORDED / f"{case}.log").read_text(), RECORDED / f"{case}.sol", ours)
    assert (found[0], bool(found[1]), found[2]) == (status, True, bound)


def test_an_infeasible_stage_stays_so_under_our_options():
    log = (RECORDED / "infeasible.log").read_text()
    assert read_answer(log, RECORDED / "infeasible.sol", OURS)[0] is Status.INFEASIBLE


@posix
@pytest.mark.parametrize(("code", "has_bound"), [(422, True), (3, False)])
def test_at_the_time_limit_it_may_answer_but_not_claim_an_optimum(
    code, has_bound, tmp_path, patient
):
    found = solve_until_ready(tmp_path, f"wait(lambda *_: answer({code}))")
    assert found.status is Status.LIMIT
    assert found.point is not None
    assert math.isfinite(found.bound) == has_bound


@posix
@pytest.mark.parametrize("handler", ["signal.SIG_IGN", "signal.SIG_DFL"])
def test_no_answer_to_the_interrupt_is_a_limit(handler, tmp_path, monkeypatch):
    monkeypatch.setattr(budgets, "COUENNE_OVERRUN_SECONDS", 0.1)
    found = solve_until_ready(tmp_path, f"wait({handler})")
    assert (found.status, found.point, found.bound) == (Status.LIMIT, None, -math.inf)


@posix
def test_it_is_not_interrupted_again_after_a_terminals_ctrl_c(tmp_path, patient):
    body = """
print("Ctrl+C detected, stopping Couenne...", flush=True)
signal.signal(signal.SIGALRM, lambda *_: answer(422))
signal.alarm(1)
wait(signal.SIG_DFL)"""
    assert solve_until_ready(tmp_path, body).point is not None


@posix
def test_ctrl_c_is_passed_on(ctrl_c, tmp_path, patient):
    method, clock = couenne(stand_in(tmp_path, "wait(lambda *_: answer(422))"), {}), Clock()
    once_ready(tmp_path, ctrl_c)
    with clock.catching_interrupts():
        found = solve(method, pond(), clock)
    assert (found.status, found.point is not None, clock.interrupted) == (Status.LIMIT, True, True)


@posix
def test_a_second_ctrl_c_gets_out(ctrl_c, tmp_path, patient):
    method, clock = couenne(stand_in(tmp_path, "wait(signal.SIG_IGN)"), {}), Clock()

    def press_twice():
        ctrl_c()
        while not clock.interrupted:
            time.sleep(0.01)
        ctrl_c()

    once_ready(tmp_path, press_twice)
    with clock.catching_interrupts(), pytest.raises(KeyboardInterrupt):
        solve(method, pond(), clock)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@posix
def test_our_options_come_with_a_gap_and_yield_to_the_users(tmp_path):
    def written(method):
        solve(method, pond())
        return dict(line.split() for line in (tmp_path / "couenne.opt").read_text().splitlines())

    path = stand_in(tmp_path, "answer(3)")
    assert written(couenne(path, {})) == {}
    ours = written(couenne(path, {}).within(2.0))
    unit = couenne(path, {}).open(program_of(pond()), NO_CUTS).scaled.cost_unit
    assert float(ours["allowable_gap"]) == pytest.approx(2.0 / unit)
    assert ours["node_limit"] == str(budgets.COUENNE_QUICK_NODES)
    theirs = written(couenne(path, {"bonmin.node_limit": 7, "allowable_gap": 0}).within(2.0))
    assert (theirs["bonmin.node_limit"], theirs["allowable_gap"]) == ("7", "0")
    assert "node_limit" not in theirs


@posix
@pytest.mark.parametrize(("level", "status"), [(0.0, Status.OPTIMAL), (0.5, Status.EXHAUSTED)])
def test_a_start_within_the_cuts_stands_if_our_budget_finds_no_point(level, status, tmp_path):
    m = pond()
    program = program_of(m)
    start = solve(scip({}), m).point
    column = np.array([program.variables[-1]])
    path = stand_in(tmp_path, "print('Exiting on maximum nodes'); answer(410, False)")
    solver = couenne(path, {}, gap=0.0).open(program, column)
    solver.add_cut(np.ones(1), start[column[0]] + level)
    found = solver.solve(start, Clock())
    assert found.status is status
    assert found.point == (None if level else pytest.approx(start))


@pytest.mark.parametrize(
    ("options", "is_shortened"),
    [
        ({}, True),
        ({"exact_periods": 6}, True),
        ({"store_tables": False}, False),
        ({"recover": False}, False),
        ({"recover": False, "store_tables": True}, False),
        ({"relaxation": "mccormick"}, False),
        ({"relaxation": "mccormick", "store_tables": True}, False),
    ],
)
def test_the_papers_method_searches_to_the_end(options, is_shortened, monkeypatch):
    shortened = set()

    def note(self, start, clock):
        shortened.add(bool(self._ours))
        return Solution(Status.EXHAUSTED)

    monkeypatch.setattr(Couenne, "solve", note)
    options = {"nlp_solver": "couenne", "nlp_executable": sys.executable} | options
    sh.solve(pond([3, 1, 4, 2, 5, 1]), **{"exact_periods": 3} | options)
    assert shortened == {is_shortened}


@real
@pytest.mark.parametrize("options", [{}, {"node_limit": 10, "bb_log_interval": 1}])
@pytest.mark.parametrize("seed", [3, 5, 6])
def test_the_bound_of_a_short_search_holds(seed, options):
    m = Plant.random(seed, periods=5).build()[0]
    best = program_of(m).objective(solve(scip({}), m).point)
    found = solve(couenne(find_couenne(), options, gap=0.05 * abs(best)), m)
    assert found.point is not None
    assert -math.inf < found.bound <= best
