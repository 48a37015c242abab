"""Independent truth: SCIP on a whole Pyomo model, and a check that shares no code with ours."""

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr import SumExpression

# Pyomo's capture of SCIP's output deadlocks once its pipe is full, so SCIP must write nothing.
QUIET = {
    "display/verblevel": 0,
    "numerics/feastol": 1e-7,
    "propagating/obbt/dualfeastol": 1e-7,
    "constraints/nonlinear/tightenlpfeastol": False,
    "nlhdlr/convex/cvxprodcomp": False,  # it takes some concave products for convex
}

# On tiny models these only cost time.
_HEURISTICS = "multistart", "mpec", "alns", "rens", "rins", "undercover", "nlpdiving", "feaspump"
_SEPARATORS = "aggregation", "gomory", "rlt"
NO_EXTRAS = {
    **{f"heuristics/{name}/freq": -1 for name in _HEURISTICS},
    **{f"separating/{name}/freq": -1 for name in _SEPARATORS},
    "propagating/obbt/freq": -1,
    "propagating/probing/maxprerounds": 0,
    "separating/maxroundsroot": 5,
    "presolving/maxrestarts": 0,
    "misc/usesymmetry": 0,
}
LEAN = QUIET | NO_EXTRAS


def objective_of(model):
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return objective


def _scip(model, seconds, gap, options):
    return SolverFactory("scip_direct").solve(
        model,
        time_limit=seconds,
        rel_gap=gap,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options=options,
    )


def optimum(model, seconds=30, options=LEAN):
    """The global optimum, loaded into the model. None if there is no feasible point."""
    results = _scip(model, seconds, 1e-6, options)
    if results.termination_condition.name == "provenInfeasible":
        return None
    if results.termination_condition.name != "convergenceCriteriaSatisfied":
        raise TimeoutError(results.termination_condition.name)
    results.solution_loader.load_vars()
    return results.incumbent_objective


def best_found(model, seconds=10):
    """Like `optimum` for a tiny model, and whether that is proven to 1e-4 within the time."""
    results = _scip(model, seconds, 1e-4, LEAN)
    if (ending := results.termination_condition.name) == "provenInfeasible":
        return None, True
    if results.incumbent_objective is None:
        raise TimeoutError(ending)
    results.solution_loader.load_vars()
    return results.incumbent_objective, ending == "convergenceCriteriaSatisfied"


def violation(model):
    """The worst breach of a constraint, bound or integrality, relative to its largest term."""
    worst = 0.0
    for c in model.component_data_objects(pyo.Constraint, active=True):
        terms = c.body.args if isinstance(c.body, SumExpression) else [c.body]
        size = max(1, *(abs(pyo.value(term)) for term in terms))
        worst = max(worst, -c.lslack() / size, -c.uslack() / size)
    for v in model.component_data_objects(pyo.Var):
        if v.value is not None:
            below, above = (v.value if b is None else b for b in v.bounds)
            worst = max(worst, (below - v.value) / max(1, abs(below)))
            worst = max(worst, (v.value - above) / max(1, abs(above)))
            worst = max(worst, abs(v.value - round(v.value)) * v.is_integer())
    return worst


def snapshot(model):
    """All that a failed call must leave as it was."""
    return (
        [
            (v.name, v.value, v.bounds, v.fixed, v.domain.name)
            for v in model.component_data_objects(pyo.Var)
        ],
        [(c.name, c.active) for c in model.component_data_objects((pyo.Constraint, pyo.Objective))],
        [c.name for c in model.component_objects()],
    )


def assert_sound(model, report, best, scale=None):
    """The schedule is feasible and no better than the optimum, which the bound does not cut off."""
    sign = -1 if report.maximize else 1
    slack = 2e-6 * (abs(best) if scale is None else scale)
    assert report.termination == pyo.TerminationCondition.optimal, report.message
    assert violation(model) <= 1e-6
    assert abs(pyo.value(objective_of(model)) - report.objective) <= 1e-3 * slack
    assert sign * (report.bound - best) <= slack, (report.bound, best)
    assert sign * (best - report.objective) <= slack, (report.objective, best)
