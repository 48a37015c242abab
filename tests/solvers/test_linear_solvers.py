"""A linear solver that IPOPT cannot load is an error, and Python survives it."""

import gc

import pytest

import pyomo_splithorizon as sh

from cases import pond

NO_LIBRARIES = {"hsllib": "no_such_library", "pardisolib": "no_such_library"}


def assert_refused(message, **options):
    with pytest.raises(sh.OptionError, match=message):
        sh.solve(pond(), exact_periods=2, **options)
    gc.collect()  # freeing a solver that could not load MA97 crashes


@pytest.mark.parametrize("name", ["ma27", "ma57", "ma77", "ma86", "ma97", "pardiso", "custom"])
def test_a_linear_solver_without_its_library_is_named(name):
    assert_refused(f"{name}.*could not load", nlp_options=NO_LIBRARIES | {"linear_solver": name})


def test_so_is_one_that_mindtpy_passes_on():
    passed = {"nlp_solver_args": {"options": NO_LIBRARIES | {"linear_solver": "ma97"}}}
    assert_refused("ma97.*could not load", nlp_solver="mindtpy", nlp_options=passed)


def test_the_bundled_linear_solver_may_be_named():
    report = sh.solve(pond(), exact_periods=2, nlp_options={"linear_solver": "mumps"})
    assert report.objective == sh.solve(pond(), exact_periods=2).objective
