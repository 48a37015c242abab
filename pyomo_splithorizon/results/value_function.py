"""The cuts at the end of the exact stage, in the user's own variables and sense."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from .. import tolerances
from ..benders.cuts import Cut
from ..errors import DataError, ModelError, OptionError
from ..files import PathLike, load_json, save_json
from ..options import is_number
from ..program import curves
from ..program.arrays import Floats, Ints
from ..program.program import PRODUCT, VARIABLE, Program
from ..reading.read import components_of, source_of
from ..solvers.nlp.pyomo_model import PYOMO_FUNCTIONS

VERSION = 2
_ADDED_IN_VERSION_2 = frozenset(curves.FUNCTION_NAMES) - {"exp", "log", "abs"}
Feature = tuple[Any, ...]  # ("variable", name), ("product", a, b) or ("curve", curve, argument)


@dataclass(frozen=True)
class ValueCut:
    """One cut: the linear function `intercept + slopes . features` of the state's features.

    A feature is a state variable, or a product or curve of such variables.

    Attributes
    ----------
    intercept : float
    slopes, trial : tuple of float
        For each feature, its slope and its value where the cut was made.
    feasibility : bool
        If True, the function must not be positive, or the relaxed periods are infeasible. If False,
        it bounds their value: from above when maximising, and from below when minimising.
    """

    intercept: float
    slopes: tuple[float, ...]
    trial: tuple[float, ...]
    feasibility: bool


def feature_of(program: Program, column: int) -> Feature:
    """Return a column written in the names of the model's variables, so that it can be saved."""
    c = program.columns
    if c.kind[column] == VARIABLE:
        return "variable", program.column_name(column)
    left = feature_of(program, c.left[column])
    if c.kind[column] == PRODUCT:
        return "product", left, feature_of(program, c.right[column])
    return "curve", program.curves[c.curve[column]], left


def _evaluate(feature: Feature, values: Mapping[str, Any], functions: curves.Functions) -> Any:
    if feature[0] == "variable":
        return values[feature[1]]
    if feature[0] == "product":
        return _evaluate(feature[1], values, functions) * _evaluate(feature[2], values, functions)
    return curves.evaluate(feature[1], _evaluate(feature[2], values, functions), functions)


def _names(feature: Feature) -> list[str]:
    if feature[0] == "variable":
        return [feature[1]]
    return [name for part in feature[1 + (feature[0] == "curve") :] for name in _names(part)]


class ValueFunction(Sequence[ValueCut]):
    """What the relaxed periods add to the objective, as a function of the state before them.

    It never understates a profit or overstates a cost. Get one from `Report.cuts` or `load`. Call
    it for the value at a state, `attach` it to a shorter model, or give it to a solve as `cuts` for
    a warm start. It is also a sequence of its cuts.

    Attributes
    ----------
    variables : tuple of str
        The names of the state's variables.
    period : str
        The label of the first relaxed period.
    maximize : bool
        Whether the value is a profit rather than a cost.

    Examples
    --------
    >>> report.cuts({"level[24]": 18.0})
    >>> report.cuts.save("cuts.json")
    >>> ValueFunction.load("cuts.json").attach(one_day_model)
    """

    def __init__(
        self, features: Sequence[Feature], cuts: Sequence[ValueCut], maximize: bool, period: str
    ) -> None:
        self._features, self._cuts = tuple(features), tuple(cuts)
        self.maximize = maximize
        self.period = period
        self.variables = tuple(dict.fromkeys(n for f in self._features for n in _names(f)))

    def __len__(self) -> int:
        return len(self._cuts)

    def __getitem__(self, index: Any) -> Any:
        return self._cuts[index]

    def __iter__(self) -> Iterator[ValueCut]:
        return iter(self._cuts)

    def __repr__(self) -> str:
        return f"<ValueFunction: {len(self)} cuts in {', '.join(self.variables) or 'no state'}>"

    def __call__(self, state: Mapping[Any, float]) -> float:
        """Return the value at a state.

        Parameters
        ----------
        state : mapping
            A number for each of `variables`, by name or by Pyomo variable.

        Returns
        -------
        float
            In the objective's units. Infinitely bad if a cut shows that the relaxed periods are
            infeasible from this state, and infinitely good if no cut bounds the value.

        Raises
        ------
        OptionError
            If a variable has no number.
        """
        given = {getattr(key, "name", key): value for key, value in state.items()}
        for name in self.variables:
            if not is_number(given.get(name)):
                raise OptionError(f"The state needs a number for `{name}`; see `.variables`.")
        at = np.array([_evaluate(f, given, curves.NUMBERS) for f in self._features], dtype=float)
        sign, best = -1.0 if self.maximize else 1.0, -math.inf
        for cut in self._cuts:
            value = cut.intercept + float(at @ cut.slopes)
            if not cut.feasibility:
                best = max(best, sign * value)
            elif value > tolerances.FEASIBILITY:
                return sign * math.inf
        return sign * best

    def attach(self, model: Any, states: Mapping[str, Any] | None = None) -> Any:
        """Add the value to a model's objective, and return the block that holds it.

        Parameters
        ----------
        model : ConcreteModel
            Usually one that ends where the relaxed periods began.
        states : mapping, optional
            From names in `variables` to the model's variables or expressions. By default each name
            stands for the model's variable of that name.

        Returns
        -------
        Block
            `terminal_value`, with the variable `value` and the constraints `cuts`.

        Raises
        ------
        OptionError, ModelError
            If a name is not a state, a state is not in the model, or no cut bounds the value.
        """
        objective = source_of(*components_of(model)).objective
        given = {getattr(key, "name", key): value for key, value in (states or {}).items()}
        for name in given.keys() - set(self.variables):
            raise OptionError(f"`{name}` is not a state. They are: {', '.join(self.variables)}.")
        by_name = {v.name: v for v in model.component_data_objects(pyo.Var)} | given
        for name in self.variables:
            if by_name.get(name) is None:
                raise ModelError(f"The model has no `{name}`. Say what stands for it in states=.")
        if all(cut.feasibility for cut in self._cuts):
            raise ModelError("There is no cut to attach. Solve with fewer exact periods than all.")
        at = [_evaluate(feature, by_name, PYOMO_FUNCTIONS) for feature in self._features]
        block = pyo.Block(concrete=True)
        block.value, block.cuts = pyo.Var(), pyo.ConstraintList()
        for cut in self._cuts:
            value = cut.intercept + sum(s * x for s, x in zip(cut.slopes, at, strict=True) if s)
            if not cut.feasibility:
                block.cuts.add(block.value <= value if self.maximize else block.value >= value)
            elif not pyo.is_constant(value):
                block.cuts.add(value <= 0)
        model.add_component(unique_component_name(model, "terminal_value"), block)
        objective.expr += (
            block.value if objective.is_minimizing() != self.maximize else -block.value
        )
        return block

    def save(self, path: PathLike) -> None:
        """Write the cuts to a JSON file. On failure, raise DataError and keep any old file."""
        content = {"maximize": self.maximize, "period": self.period, "features": self._features}
        # The oldest format that serves, so that older releases read what they can.
        version = 2 if any(curves.holds(f, _ADDED_IN_VERSION_2) for f in self._features) else 1
        save_json(path, "cuts", version, content | {"cuts": [vars(cut) for cut in self._cuts]})

    @classmethod
    def load(cls, path: PathLike) -> ValueFunction:
        """Return the cuts that `save` wrote. Raise DataError if the file is missing or damaged."""
        document = load_json(path, "cuts", VERSION)
        try:
            features = [_feature(item) for item in document["features"]]
            cuts = [_cut(item, len(features)) for item in document["cuts"]]
            return cls(features, cuts, _flag(document["maximize"]), str(document["period"]))
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            reason = f"the key {error} is missing" if isinstance(error, KeyError) else str(error)
            raise DataError(f"{path} is damaged: {reason}. Save the cuts again.") from None


def value_function(
    relaxed: Program, state: Ints, cuts: Sequence[Cut], sign: float, period: str
) -> ValueFunction:
    """Return the loop's cuts in the user's names and sense.

    `state` lists the columns of `relaxed` that the cuts' slopes belong to, `sign` is -1 for a
    maximised objective, and `period` labels the first relaxed period.
    """
    features = [feature_of(relaxed, column) for column in state]
    return in_the_users_sense(features, cuts, sign, period)


def in_the_users_sense(
    features: Sequence[Feature], cuts: Sequence[Cut], sign: float, period: str
) -> ValueFunction:
    """Return cuts on some features as a ValueFunction. The rest is as for `value_function`."""

    def public(cut: Cut) -> ValueCut:
        scale = 1.0 if cut.feasibility else sign
        slopes, trial = tuple((scale * cut.slope).tolist()), tuple(cut.trial.tolist())
        return ValueCut(scale * float(cut.intercept), slopes, trial, cut.feasibility)

    return ValueFunction(features, [public(cut) for cut in cuts], sign < 0, period)


def trial_states(saved: ValueFunction, relaxed: Program, state: Ints) -> list[Floats]:
    """Return the states at which saved cuts were made, as values of the columns `state`.

    A warm start makes new cuts at these states, so cuts from other data cannot corrupt the bound.

    Raises
    ------
    OptionError
        If the saved cuts have no variable in common with this problem's state.
    """
    position = {feature: k for k, feature in enumerate(saved._features)}
    chosen = np.zeros(relaxed.width, dtype=bool)
    chosen[state] = True
    variables = np.intersect1d(np.flatnonzero(relaxed.with_arguments(chosen)), relaxed.variables)
    features = {j: feature_of(relaxed, j) for j in variables.tolist()}
    known = {j: position[feature] for j, feature in features.items() if feature in position}
    if len(saved) and len(state) and not known:
        raise OptionError(
            f"The cuts are in {', '.join(saved.variables[:4])}, and this problem hands over "
            f"`{relaxed.column_name(state[0])}`. Use the exact_periods that they were made with."
        )
    c, states = relaxed.columns, []
    for cut in saved:
        point = np.zeros(relaxed.width)
        point[list(known)] = [cut.trial[k] for k in known.values()]
        states.append(relaxed.exact(np.clip(point, c.lower, c.upper))[state])
    return states


def _number(value: Any) -> float:
    if not is_number(value) or not math.isfinite(value):
        raise ValueError(f"{value!r} is not a finite number")
    return value  # type: ignore[no-any-return]


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{value!r} is neither true nor false")
    return value


def _cut(item: Any, count: int) -> ValueCut:
    slopes, trial = (tuple(map(_number, item[key])) for key in ("slopes", "trial"))
    if len(slopes) != count or len(trial) != count:
        raise ValueError(f"a cut does not have one number for each of the {count} features")
    return ValueCut(_number(item["intercept"]), slopes, trial, _flag(item["feasibility"]))


def _feature(item: Any) -> Feature:
    match item:
        case ["variable", str(name)]:
            return "variable", name
        case ["product", a, b]:
            return "product", _feature(a), _feature(b)
        case ["curve", curve, argument]:
            return "curve", curve_from_file(curve), _feature(argument)
    raise ValueError(f"{str(item)[:60]} is not a feature")


def curve_from_file(item: Any) -> curves.Curve:
    """Return the curve that JSON holds as lists, or raise ValueError."""
    match item:
        case ["x"]:
            return curves.X
        case ["sum", constant, [_, *_] as parts]:
            return (
                "sum",
                _number(constant),
                tuple((_number(w), curve_from_file(p)) for w, p in parts),
            )
        case ["mul", [_, *_] as parts]:
            return "mul", tuple(map(curve_from_file, parts))
        case ["pow", base, exponent]:
            return "pow", curve_from_file(base), _number(exponent)
        case [str(name), argument] if name in curves.FUNCTION_NAMES:
            return name, curve_from_file(argument)
    raise ValueError(f"{str(item)[:60]} is not a curve")
