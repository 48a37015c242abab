"""`TransformationFactory("splithorizon.relax")`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pyomo.core.base.transformation import (
    ReverseTransformationToken,
    Transformation,
    TransformationFactory,
)

from ..clock import Clock
from ..errors import ModelError, OptionError
from ..options import RELAXATION, Options, standardised, whole_number
from .applied import Applied, applied_to

if TYPE_CHECKING:
    from ..program.program import Program
    from .problem import Problem


@TransformationFactory.register(
    "splithorizon.relax", doc="Keep the first periods exact and relax the rest to a linear program."
)
class SplitHorizonRelaxation(Transformation):
    """Turn a model into the split-horizon problem, an ordinary Pyomo model for any solver.

    The first periods stay exact. In the rest, each nonlinear term becomes a variable between linear
    envelopes, and integers become continuous. All that is added lives in one block, `splithorizon`.

    Examples
    --------
    >>> relax = pyo.TransformationFactory("splithorizon.relax")
    >>> token = relax.apply_to(model, time=model.T, exact_periods=24)
    >>> relax.apply_to(model, reverse=token)
    """

    def apply_to(self, model: Any, **options: Any) -> ReverseTransformationToken | None:
        """Transform a model in place, or undo that.

        Parameters
        ----------
        model : ConcreteModel
        time, period_of, exact_periods, exact, relaxed, bounds, relaxation
            As for the solver; see `help(pyo.SolverFactory("splithorizon_ddp"))`.
        cells : int, default 1
            Split both factors of each product into this many parts. More than one tightens the
            envelopes and makes the relaxed periods a MILP.
        reverse : ReverseTransformationToken, optional
            What an earlier call returned, to undo it. It takes no other option.

        Returns
        -------
        ReverseTransformationToken or None
            The token for `reverse`, or None after reversing.

        Raises
        ------
        OptionError
            If an option is unknown or unusable.
        ModelError
            If the model cannot be relaxed, or is transformed already. It is left as it was.
        """
        _require_model(model)
        return super().apply_to(model, **options)  # type: ignore[no-any-return]

    def create_using(self, model: Any, **options: Any) -> Any:
        """Return a transformed copy of a model. The options are those of `apply_to`."""
        _require_model(model)
        if options.get("reverse") is not None:
            self._check_token(model, options)
            copy = model.clone()
            self._revert(copy)
            return copy
        if callable(period_of := options.get("period_of")):
            # The user's function knows the variables of the original, not those of the copy.
            options["period_of"] = lambda variable: period_of(model.find_component(variable))
        for name in ("exact", "relaxed"):
            if (given := options.get(name)) is not None and not hasattr(given, "ctype"):
                options[name] = list(given) if hasattr(given, "__iter__") else given
        return super().create_using(model, **options)

    def _apply_to(self, model: Any, **options: Any) -> ReverseTransformationToken | None:
        from .problem import Problem
        from .rewrite import rewrite

        if options.get("reverse") is not None:
            self._check_token(model, options)
            self._revert(model)
            return None
        cells = standardised({"cells": options.pop("cells", None)})["cells"]
        cells = 1 if cells is None else whole_number("cells", cells, 1)
        options.pop("reverse", None)
        Options.of(options, (*RELAXATION, "cells", "reverse"))
        if applied_to(model) is not None:
            raise ModelError(
                f"`{model.name}` is already transformed. Reverse it first, with "
                "apply_to(model, reverse=token), or transform a clone of the original."
            )
        problem = Problem.of(model, options, Clock())
        rewrite(problem, _relaxed(problem, cells), cells)
        return ReverseTransformationToken(type(self), model, [model], {})

    def _check_token(self, model: Any, options: dict[str, Any]) -> None:
        token = options["reverse"]
        if len(options) > 1:
            raise OptionError("reverse takes no other options. Leave them out.")
        try:
            token.check_token_valid(type(self), model, [model])
        except (AttributeError, ValueError, NotImplementedError):
            raise OptionError(
                "reverse needs the token that apply_to returned for this same model."
            ) from None

    def _revert(self, model: Any) -> None:
        from .rewrite import revert

        revert(_applied(model))

    def get_tag(self, component: Any) -> str | None:
        """Return "exact" or "relaxed" for a block, variable or constraint of a transformed model.

        A variable or block that belongs to no period gives None.
        """
        if component.is_indexed():
            raise OptionError(f"`{component.name}` is indexed. Ask about one of its members.")
        return _applied(component).tags.get(component)  # type: ignore[no-any-return]

    def get_transformed_constraints(self, source: Any) -> list[Any]:
        """Return what replaces a constraint or the objective, with the envelopes of its terms.

        An envelope is listed under the first constraint that uses its term. A constraint that was
        not replaced gives a list of itself.
        """
        return list(_applied(source).replaced.get(source, [source]))

    def get_src_constraint(self, written: Any) -> Any:
        """Return the original constraint or objective that an added one comes from.

        Balance rows and tightened bounds have no single source, and give None. A constraint of the
        original model gives itself.
        """
        applied = _applied(written)
        return applied.sources.get(written) if written.parent_block() is applied.block else written


def _require_model(model: Any) -> None:
    from ..reading.read import components_of

    components_of(model)


def _applied(component: Any) -> Applied:
    block = component if hasattr(component, "component_objects") else component.parent_block()
    while block is not None:
        if (applied := applied_to(block)) is not None:
            return applied
        block = block.parent_block()
    raise ModelError(f"`{component.name}` is not transformed. Apply splithorizon.relax first.")


def _relaxed(problem: Problem, cells: int) -> Program:
    from ..relaxation.bounds import Contradiction
    from ..relaxation.cells import with_cells
    from ..relaxation.relax import relax
    from .messages import infeasible

    try:
        relaxed = relax(problem.reading.program, problem.exact_periods, problem.recipe)
    except Contradiction:
        raise ModelError(infeasible(problem, Clock())[0]) from None
    return with_cells(relaxed, problem.reading.program.terms, problem.exact_periods, cells)
