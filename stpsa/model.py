"""The model object, from a file or from Python."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import wraps
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, Self, TypeVar

from stpsa.errors import Fault, model_error, suggest, usage_error, warn
from stpsa.lint import lint_model
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.compiler import Compiler
from stpsa.runtime.describe import assumptions, parameter_rows
from stpsa.runtime.policy_strategies import expanded_strategies
from stpsa.spec.definition import Definition
from stpsa.spec.expr.misreadings import explained_by
from stpsa.spec.parsing.matrices import nodes_from_matrix
from stpsa.spec.parsing.reader import definition_from_file, definition_from_python
from stpsa.spec.parsing.scenario_changes import under_scenario
from stpsa.spec.parsing.scenarios import blamed
from stpsa.spec.units import Units

if TYPE_CHECKING:
    import pandas as pd

P = ParamSpec("P")
R = TypeVar("R")

_is_in_analysis: ContextVar[bool] = ContextVar("inside an analysis", default=False)


class Model:
    """An immutable decision model.

    The keyword arguments are the keys of the model file. Wherever the file takes a formula, a
    JAX function may stand, its arguments named after parameters; wherever it takes a
    distribution, a NumPyro distribution may.
    """

    __slots__ = ("_bound", "_warned")
    _bound: BoundModel
    _warned: set[Hashable]

    def __init__(self, **keys: Any) -> None:
        object.__setattr__(self, "_bound", _bind(definition_from_python(keys)))
        object.__setattr__(self, "_warned", set())

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The model that `to_dict` described."""
        return cls(**data)

    @classmethod
    def from_matrix(
        cls,
        matrix: Any,
        *,
        accrue: Mapping[str, Any],
        states: Sequence[str] | None = None,
        **keys: Any,
    ) -> Self:
        """A Markov model from a transition matrix: a DataFrame, or rows with their `states`.

        Entries may be formulas or "rest". `accrue` gives each outcome's amounts, by state or in
        the states' order. The other keys are the model's; the first state is the default start.
        """
        nodes = nodes_from_matrix(matrix, states, accrue) | keys.pop("nodes", {})
        outcomes = dict.fromkeys(accrue)
        defaults = {"cycle": {"length": 1}, "start": next(iter(nodes)), "outcomes": outcomes}
        return cls(**defaults | keys, nodes=nodes)

    def to_markov(self, length: float, *, count: str = "half-cycle") -> Model:
        """This stochastic tree as a Markov model, each cycle being a matrix exponential.

        It keeps its parameters. Rates that change with time are read at each cycle's start.
        """
        if not self._bound.definition.has_rates:
            raise usage_error("This is a Markov model already.", "Start from a stochastic tree.")
        cycle = {"length": length, "count": count, "from_rates": "true"}
        return self._rewritten(self._written() | {"cycle": cycle})

    def __setattr__(self, key: str, value: Any) -> None:
        raise AttributeError("A model cannot be changed. Make another with with_values().")

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_dict, (self._written(),)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {', '.join(self.strategies)}>"

    def _repr_html_(self) -> str:
        return notebook_html(self)

    @property
    def name(self) -> str:
        return self._bound.definition.name

    @property
    def description(self) -> str:
        return self._bound.definition.description

    @property
    def source(self) -> str:
        return self._bound.definition.source

    @property
    def strategies(self) -> tuple[str, ...]:
        return tuple(self._bound.definition.strategies)

    @property
    def outcomes(self) -> tuple[str, ...]:
        return self.units.outcomes

    @property
    def factors(self) -> tuple[str, ...]:
        product = self._bound.definition.product
        return tuple(factor.name for factor in product.factors) if product else ()

    @property
    def units(self) -> Units:
        return self._bound.definition.units

    @property
    def willingness_to_pay(self) -> float | None:
        return self._bound.wtp

    @property
    def base_case(self) -> dict[str, float]:
        """The value of each parameter that is fixed or uncertain, and so not derived."""
        return dict(self._bound.values)

    @property
    def uncertain(self) -> tuple[str, ...]:
        """The parameters that a PSA draws."""
        return self._bound.uncertain

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's label, base case (at time 0), distribution and formula."""
        import pandas as pd

        columns = ["parameter", "label", "value", "distribution", "formula"]
        return pd.DataFrame(parameter_rows(self._bound), columns=columns).set_index("parameter")

    def assumptions(self) -> dict[str, str]:
        """The kind of model, its time unit, horizon, discounting and mortality, in words."""
        return assumptions(self._bound)

    def with_values(self, values: Mapping[str, float] | None = None, /, **more: float) -> Model:
        """A model with these parameters held, in the base case and in every draw.

        A strategy's `set` applies on top. The other members of a Dirichlet share what is left.
        """
        bound, given = self._bound, {**(values or {}), **more}
        bound.require_parameters(given)
        held = {name: _finite(value, f"The value of '{name}'") for name, value in given.items()}
        return model_of(BoundModel(bound.compiler, bound.fixed | held, bound.chosen_wtp), self)

    def with_willingness_to_pay(self, wtp: float) -> Model:
        """A model that weighs cost against effect at this value, in its own decisions too."""
        if _finite(wtp, "The willingness to pay") < 0:
            raise usage_error(f"The willingness to pay is {wtp:g}.", "Give 0 or more.")
        return model_of(BoundModel(self._bound.compiler, self._bound.fixed, float(wtp)), self)

    def scenario(self, name: str) -> Model:
        """The model under its scenario of this `name`, or for its subgroup.

        The scenario's changes apply on top of values that are held. A subgroup has no subgroups.
        Where its formula reads the parameter that it sets, as in `x * 2`, that is `x_original`.
        """
        definition = self._bound.definition
        scenarios = definition.scenarios
        if name not in scenarios:
            cause = f"The model has no scenario or subgroup '{name}'."
            raise usage_error(cause, suggest(str(name), scenarios))
        with blamed(scenarios[name].place):
            return self._rewritten(under_scenario(self._written(), definition, scenarios[name]))

    def with_draws(self, draws: Any) -> Model:
        """A model whose PSA takes these joint draws, row by row, for the parameters they name.

        `draws` is a DataFrame, a mapping of columns, or a file. Each mean becomes the base case.
        """
        table = {"file": fspath(draws)} if isinstance(draws, str | PathLike) else dict(draws)
        return self._rewritten(self._written() | {"draws": table})

    def with_policies(self) -> Model:
        """A model in which every way to take the decisions inside a strategy is a strategy."""
        return self._rewritten(self._written() | {"strategies": expanded_strategies(self._bound)})

    def function(self) -> Callable[..., dict[str, dict[str, Any]]]:
        """The pure JAX function {parameter: value} -> {strategy: {outcome: value}}.

        It works under jit, vmap, grad and hessian, and broadcasts arrays of values. Parameters
        left out keep their base case, and decisions inside the tree keep their base-case option.
        Invalid values, such as a negative rate, give NaN.
        """
        from stpsa.runtime.jax_function import model_function

        with analysing(self):
            _ = self._bound.totals  # A faulty base case deserves its explanation, not NaN.
            return model_function(self._bound)

    def _rewritten(self, written: Mapping[str, Any]) -> Model:
        # What was doubted in the text may by now be written as a plain number.
        definition = replace(
            definition_from_python(written), warnings=self._bound.definition.warnings
        )
        return model_of(_bind(definition), self)

    def _written(self) -> dict[str, Any]:
        bound = self._bound
        written = dict(bound.definition.written)
        if bound.fixed:
            written["fixed"] = bound.fixed
        if bound.chosen_wtp is not None:
            written["willingness_to_pay"] = bound.chosen_wtp
        return written

    def to_dict(self) -> dict[str, Any]:
        """The model as plain data in the file's format, with any tables written in."""
        try:
            return dict(json.loads(json.dumps(self._written())))
        except TypeError:
            raise model_error(
                self._bound.definition.place(""),
                "The model holds Python functions or NumPyro objects, which plain data cannot.",
                "Write them as formulas, or keep the code that builds the model.",
            ) from None

    def save(self, path: str | PathLike[str]) -> None:
        """Write a model file that loads back to this model. Tables and draws are written in."""
        from stpsa.spec.parsing.writer import write_model

        write_model(self.to_dict(), path)


def _finite(value: Any, subject: str) -> float:
    try:
        if math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise usage_error(f"{subject} is {value!r}.", "Give a finite number.")


def _bind(definition: Definition) -> BoundModel:
    with explained_by(definition.warnings):
        return BoundModel(Compiler(definition), definition.fixed, None)


def notebook_html(subject: Any) -> str:
    """A model or a solution. Notebooks ask the object itself, hence this import from above."""
    from stpsa.report.notebook import html_of

    return html_of(subject)


def model_of(bound: BoundModel, original: Model | None = None) -> Model:
    model = object.__new__(Model)
    object.__setattr__(model, "_bound", bound)
    object.__setattr__(model, "_warned", original._warned if original else set())
    return model


def bound_model_of(model: Model) -> BoundModel:
    if not isinstance(model, Model):
        cause = f"Expected a model, but got {type(model).__name__}."
        raise usage_error(cause, "Make one with stpsa.load(path) or stpsa.Model(...).")
    return model._bound


def written_of(model: Model) -> dict[str, Any]:
    """As `to_dict`, with Python's objects left in. Its parts must not be changed."""
    return model._written()


def warn_once(model: Model, faults: Iterable[Fault]) -> None:
    """Warn of those faults that are new to this model and to the copies made from it."""
    for fault in faults:
        if fault.gist not in model._warned:
            warn(fault)
            # Recorded afterwards, so that a warning filtered into an error is raised every time.
            model._warned.add(fault.gist)


@contextmanager
def analysing(model: object) -> Iterator[None]:
    """Raise a model's lint warnings, and silence those of any analysis inside the block.

    Inner analyses are steps of the outer one, on variants that the user did not write.
    """
    if isinstance(model, Model) and not _is_in_analysis.get():
        warn_once(model, lint_model(model._bound))
    token = _is_in_analysis.set(True)
    try:
        yield
    finally:
        _is_in_analysis.reset(token)


def warns_of_model(analysis: Callable[P, R]) -> Callable[P, R]:
    """Make a public analysis raise the lint warnings of its first argument, the model."""
    first = analysis.__code__.co_varnames[0]

    @wraps(analysis)
    def warning_first(*args: P.args, **kwargs: P.kwargs) -> R:
        with analysing(args[0] if args else kwargs.get(first)):
            return analysis(*args, **kwargs)

    return warning_first


def load(path: str | PathLike[str]) -> Model:
    """Read a model file."""
    return model_of(_bind(definition_from_file(Path(path))))
