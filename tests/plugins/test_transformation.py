import pickle

import pyomo.environ as pyo
import pytest
import two_reservoirs

import pyomo_splithorizon as sh

from cases import SPELLINGS, Plant, pond, prices
from truth import NO_EXTRAS, objective_of, optimum, snapshot, violation

relax = pyo.TransformationFactory("splithorizon.relax")
SPLIT_BY_SCIP = {"nlp_solver": "scip", "nlp_options": NO_EXTRAS, "recover": False}


@pytest.mark.parametrize("relaxation", ["mccormick", "balance"])
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("seed", [5, 10])
def test_the_solver_and_the_transformation_share_one_relaxation(seed, spelling, relaxation):
    m, options = Plant.random(seed, periods=5).in_units(10, 3).build(spelling)
    options |= {"exact_periods": 2, "relaxation": relaxation}
    direct = optimum(relax.create_using(m, **options))
    report = sh.solve(m, **SPLIT_BY_SCIP, **options)
    assert report.split_objective == pytest.approx(direct, rel=1e-5)

    relax.apply_to(m, **options)
    sh.solve(m, **SPLIT_BY_SCIP)
    assert pyo.value(objective_of(m)) == pytest.approx(direct, rel=1e-5)
    assert violation(m) < 1e-5


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_no_exact_periods_leaves_a_linear_program(spelling):
    m, options = Plant(**vars(Plant.random(10)) | {"curve": "root"}).build(spelling)
    bound = sh.solve(m, exact_periods=0, **options).split_objective
    relax.apply_to(m, exact_periods=0, **options)
    assert not any(v.is_integer() for v in m.component_data_objects(pyo.Var))
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    assert pyo.value(objective_of(m)) == pytest.approx(bound, rel=1e-6)


def test_tags_and_look_up():
    m = pond()
    m.size = pyo.Var()
    relax.apply_to(m, time=m.T, exact_periods=2)
    assert [relax.get_tag(m.output[t]) for t in m.H] == ["exact", "exact", "relaxed"]
    assert [relax.get_tag(v) for v in (m.flow[1], m.flow[2], m.size)] == ["exact", "relaxed", None]
    assert [m.output[t].active for t in m.H] == [True, True, False]
    written = relax.get_transformed_constraints(m.output[2])
    assert len(written) == 5  # its own row and four of McCormick's
    assert all(relax.get_src_constraint(row) is m.output[2] for row in written)
    assert all(row.body.polynomial_degree() <= 1 for row in written)
    assert relax.get_transformed_constraints(m.output[0]) == [m.output[0]]


@pytest.mark.parametrize("given", ["exact", "relaxed", "both"])
def test_blocks_are_tagged(given):
    m, _ = Plant.random(5, periods=4).build("blocks")
    lists = {"exact": [m.hour[0], m.hour[1]], "relaxed": (m.hour[t] for t in (2, 3))}
    copy = relax.create_using(m, **(lists if given == "both" else {given: lists[given]}))
    assert [relax.get_tag(b) for b in copy.hour.values()] == ["exact"] * 2 + ["relaxed"] * 2
    with pytest.raises(sh.OptionError, match="must be the first periods"):
        relax.apply_to(m, exact=[m.hour[0], m.hour[2]])


@pytest.mark.parametrize("spelling", ["inline", "list"])
def test_it_clones_pickles_and_reverses(spelling):
    m, options = Plant.random(10).build(spelling)
    if spelling == "list":
        known = options["period_of"]
        options = {"period_of": lambda v: known(v)}
    best, before = sh.solve(m, exact_periods=1, store_tables=False, **options), snapshot(m)
    token = relax.apply_to(m, exact_periods=1, **options)
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        report = sh.solve(copy, store_tables=False)
        assert (report.objective, report.bound) == pytest.approx((best.objective, best.bound))
        assert violation(copy) < 1e-6
        assert pyo.value(objective_of(copy)) == pytest.approx(best.objective)
    assert snapshot(relax.create_using(m, reverse=token)) == before
    relax.apply_to(m, reverse=token)
    assert snapshot(m) == before


def test_a_change_after_the_transformation_is_seen():
    m = pond()
    token = relax.apply_to(m, exact_periods=1)
    m.level[0].fix(3)
    assert sh.solve(m).objective == pytest.approx(13 + 3 * 12 + 2 * 11)
    assert violation(m) < 1e-9
    relax.apply_to(m, reverse=token)
    assert m.component("splithorizon") is None


def test_misuse_is_one_clear_error():
    m, other = pond(), pond()
    token = relax.apply_to(m, exact_periods=1)
    before = snapshot(m)
    for call, message in [
        (lambda: relax.apply_to(m), "already transformed"),
        (lambda: sh.solve(m, exact_periods=2), "another exact_periods"),
        (lambda: relax.apply_to(other, reverse=token), "this same model"),
        (lambda: relax.apply_to(other, exact_period=1), "Did you mean 'exact_periods'"),
        (lambda: relax.apply_to(other, nlp_solver="scip"), "Unknown option 'nlp_solver'"),
        (lambda: relax.get_tag(other.flow[0]), "not transformed"),
    ]:
        with pytest.raises(sh.SplitHorizonError, match=message):
            call()
    assert snapshot(m) == before


def test_cells_tighten_the_envelopes_towards_the_optimum():
    options = {"exact_periods": 0, "relaxation": "mccormick", "bounds": "declared"}
    m = pond([1, -1, 4, 3, 5], 2.5)
    found = [optimum(relax.create_using(m, cells=cells, **options)) for cells in (1, 2, 4, 8)]
    assert found == pytest.approx(sorted(found, reverse=True))
    assert found[0] > found[-1] + 0.1
    assert found[-1] == pytest.approx(optimum(m), abs=1e-5)


def test_two_cells_take_one_binary_for_each_factor():
    m = two_reservoirs.build(prices(10))
    relax.apply_to(m, exact_periods=1, cells=2)
    assert sum(v.is_integer() for v in m.component_data_objects(pyo.Var)) == 9 * 6
    with pytest.raises(sh.ModelError, match="MILP"):
        sh.solve(m)
