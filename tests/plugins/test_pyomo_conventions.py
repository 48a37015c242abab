"""What scripts written for Pyomo's own solvers rely on, in both solver interfaces."""

import io
import logging
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoOptimalSolutionError,
    NoReducedCostsError,
)

import pyomo_splithorizon as sh
from pyomo_splithorizon.options import Options

from cases import pond

NAME = "splithorizon_ddp"
both_interfaces = pytest.mark.parametrize("factory", [pyo.SolverFactory, NewSolverFactory])


@pytest.mark.parametrize(
    ("ours", "spellings"),
    [
        ("rel_gap", "mipgap MIPGap mip_rel_gap ratioGap limits/gap"),
        ("abs_gap", "MIPGapAbs absmipgap mip_abs_gap allowableGap"),
        ("time_limit", "timelimit TimeLimit tmlim seconds limits/time"),
    ],
)
def test_other_solvers_spellings_are_understood(ours, spellings):
    for spelling in spellings.split():
        assert Options.of({spelling: "0.25"}) == Options.of({ours: 0.25})


def test_a_later_layer_wins_in_any_spelling():
    solver = NewSolverFactory(NAME, mipgap=0.5, time_limit=70)
    solver.config.solver_options["MIPGap"] = "0.4"
    config = solver.solve(pond(), solver_options={"TimeLimit": 60}).solver_config
    assert (config.rel_gap, config.time_limit) == (0.4, 60)
    config = solver.solve(pond(), rel_gap=0.3, options={"mipgap": 0.2}).solver_config
    assert (config.rel_gap, config.time_limit) == (0.3, 70)


@both_interfaces
def test_numbers_and_flags_may_be_text(factory):
    m, solver = pond(), factory(NAME, exact_periods="2")
    solver.solve(m, options={"load_solutions": "no", "tee": "False", "max_iterations": "1e2"})
    assert (solver.report.cuts.period, m.flow[1].value) == ("2", None)


def test_the_transformation_takes_text_too():
    m = pond()
    pyo.TransformationFactory("splithorizon.relax").apply_to(m, exact_periods="1", cells="1")
    assert sh.solve(m, exact_periods="1").objective == pytest.approx(58)


@both_interfaces
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exact_period": 2}, "'exact_period'. Did you mean 'exact_periods'"),
        ({"exact_periods": "many"}, "exact_periods must be a whole number"),
        ({"recover": "perhaps"}, "recover must be True or False"),
        ({"options": "mipgap"}, "name=value"),
        ({"options": "time='T"}, "open quote"),
        ({"tee": "log.txt"}, "tee must be"),
        ({"tee": io.BytesIO()}, "tee must be"),
    ],
)
def test_a_bad_constructor_option_names_itself(factory, options, message):
    with pytest.raises(sh.OptionError, match=message):
        factory(NAME, **options).solve(pond())


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_sense_is_the_objectives(sense):
    assert pyo.SolverFactory(NAME).solve(pond(sense=sense)).problem.sense is sense


@both_interfaces
def test_tee_reaches_streams_and_loggers(factory, capsys, caplog):
    stream = io.StringIO()
    with caplog.at_level(logging.INFO, "mine"):
        factory(NAME).solve(pond(), exact_periods=1, tee=[stream, logging.getLogger("mine")])
    for text in (stream.getvalue(), caplog.text):
        assert "iteration" in text and "proven gap" in text
    assert not capsys.readouterr().out


def test_the_new_interface_keeps_the_log_and_prints_nothing(capsys):
    assert "proven gap" in NewSolverFactory(NAME).solve(pond()).solver_log
    assert not capsys.readouterr().out


def test_an_ending_that_is_not_optimal_raises_with_its_reason():
    with pytest.raises(NoOptimalSolutionError, match=r"level\[0\]"):
        NewSolverFactory(NAME).solve(pond(start=4.5))


@pytest.mark.parametrize("load", [True, False])
def test_duals_need_no_suffix_and_agree_with_one(load):
    m, with_suffixes = pond(), pond()
    loader = NewSolverFactory(NAME).solve(m, load_solutions=load).solution_loader
    m.flow[1].value = 0.123  # the duals are those of the solution, whatever the model holds
    with_suffixes.dual, with_suffixes.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in "12")
    sh.solve(with_suffixes)
    for found, suffix in (
        (loader.get_duals(), with_suffixes.dual),
        (loader.get_reduced_costs(), with_suffixes.rc),
    ):
        expected = {key.name: value for key, value in suffix.items()}
        assert {key.name: value for key, value in found.items()} == pytest.approx(expected)
    m.price[1] = 100  # once computed, they are kept
    assert loader.get_duals([m.output[1]]) == {m.output[1]: pytest.approx(3)}
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    loader.load_solution()
    assert (m.flow[1].value, m.dual[m.output[1]]) == pytest.approx((1, 3))


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.price[1].set_value(100),
        lambda m: m.flow[1].fix(),
        lambda m: m.flow[1].setub(2),
        lambda m: m.level[0].fix(3),
        lambda m: m.output[0].deactivate(),
    ],
)
def test_duals_of_a_changed_model_are_refused(change):
    m = pond()
    loader = NewSolverFactory(NAME).solve(m).solution_loader
    change(m)
    with pytest.raises(NoDualsError, match="changed"):
        loader.get_duals()
    with pytest.raises(NoReducedCostsError, match="changed"):
        loader.get_reduced_costs()


def test_stored_results_hold_the_duals():
    m = pond()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory(NAME).solve(m)
    m.solutions.store_to(results)
    assert results.solution(0).constraint["output[1]"]["Dual"] == pytest.approx(3)


def test_reversing_restores_an_integers_mutable_bound():
    m = pond()
    m.most = pyo.Param(initialize=3, mutable=True)
    m.units = pyo.Var(m.H, domain=pyo.NonNegativeIntegers, bounds=(None, m.most))
    m.running = pyo.Constraint(m.H, rule=lambda m, t: m.flow[t] <= m.units[t])
    relax = pyo.TransformationFactory("splithorizon.relax")
    token = relax.apply_to(m, exact_periods=1)
    assert m.units[2].is_continuous() and m.units[2].bounds == (0, 3)
    relax.apply_to(m, reverse=token)
    m.most, m.units[2].domain = 5, pyo.Integers
    assert m.units[2].bounds == (None, 5)


def test_pyomos_private_names_stay_in_one_file():
    private = re.compile(r"\._(value|lb|ub|entry|smap|smap_id|apply_operation|pyomo_model)\b")
    files = Path(sh.__file__).parent.rglob("*.py")
    users = {file.name for file in files if private.search(file.read_text(encoding="utf-8"))}
    assert users == {"pyomo_private.py"}
