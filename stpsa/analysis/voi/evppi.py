"""The expected value of partial perfect information: of learning some parameters exactly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.psa.runner import runner_for
from stpsa.analysis.sampling.inverse_transform import InverseTransform
from stpsa.analysis.voi import common
from stpsa.analysis.voi.common import DRAWS, MIN_DRAWS, Estimate
from stpsa.analysis.voi.nested import MIN_EVALUATIONS, Nested
from stpsa.analysis.voi.regression import regressed
from stpsa.arguments import whole
from stpsa.errors import suggest, usage_error
from stpsa.model import Model, bound_model_of, warns_of_model
from stpsa.runtime.execution.blocks import Progress
from stpsa.runtime.execution.checkpoints import Folder

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

Group = str | Sequence[str]
EVALUATIONS = 2**22
_METHODS = ("auto", "nested", "regression")


@warns_of_model
def evppi(
    source: Model | Draws,
    parameters: Group | Mapping[str, Group] | None = None,
    *,
    wtp: ArrayLike | None = None,
    population: float | None = None,
    years: int | None = None,
    discount: float = 0.0,
    method: str = "auto",
    draws: int = DRAWS,
    evaluations: int = EVALUATIONS,
    seed: int = 0,
    scheduler: Any = None,
    checkpoints: Folder = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """What learning some parameters exactly is worth, the most valuable first.

    `parameters` is a name, a list of names to learn together, or a mapping from labels to such
    groups. With none, each uncertain parameter is valued alone. `wtp` is one value or many.
    `population` is a number of people, or with `years` a yearly number, discounted by `discount`.

    A model takes `draws` Sobol draws, then nested Monte Carlo in rounds of at most `evaluations`
    for each group. `Draws`, and groups that cannot be held exactly, take regression. The column
    `method` says which was used. `scheduler` and `checkpoints` are as in `psa`.
    """
    affected = common.people(population, years, discount)
    if method not in _METHODS:
        raise usage_error(f"The method '{method}' is unknown.", suggest(method, _METHODS))
    budget = whole(evaluations, "The number of evaluations", MIN_EVALUATIONS, 2**40)
    groups = _groups(source, parameters)
    methods = {label: _method(source, group, method) for label, group in groups.items()}
    if isinstance(source, Draws):
        common.require_open_question(source.strategies, list(source.inputs), source.decisions)
        whole(len(source), "The number of draws", MIN_DRAWS, 2**40)
        sample, wtp_values = source, common.prices(source, wtp)
    else:
        sampling = common.sampling_for(source, draws, seed)
        blocks = runner_for(source, scheduler, checkpoints)
        drawn = common.gathered(blocks, common.sobol_replicate, sampling, progress)
        sample = common.as_draws(source, *drawn[:2])
        wtp_values = common.prices(sample, wtp)
        nested = Nested(blocks, sampling, sample, wtp_values)
    estimates: dict[str, Estimate] = {}
    for label, group in groups.items():
        if methods[label] == "nested":
            estimates[label] = nested(group, budget)
        else:
            inputs = np.array([_drawn(sample, name) for name in group])
            estimates[label] = regressed(sample, inputs, sample.acceptability(wtp_values))
        if progress:
            progress("EVPPI", len(estimates), len(groups))
    ranked = dict(sorted(estimates.items(), key=lambda item: -item[1].value.sum()))
    table = common.value_table("evppi", ranked, "parameters", sample, wtp_values, affected)
    table["method"] = [methods[label] for label in table.index]
    return table


def _groups(
    source: Model | Draws, parameters: Group | Mapping[str, Group] | None
) -> dict[str, tuple[str, ...]]:
    """Each group in alphabetical order, so that the order given does not change a result."""
    uncertain = (
        tuple(source.inputs) if isinstance(source, Draws) else bound_model_of(source).uncertain
    )
    if parameters is None:
        return {name: (name,) for name in uncertain}
    if isinstance(parameters, Mapping) and parameters:
        groups = {str(label): _names(group) for label, group in parameters.items()}
    else:
        names = _names(parameters)
        groups = {", ".join(names): names}
    model = source.model if isinstance(source, Draws) else source
    for name in (name for group in groups.values() for name in group if name not in uncertain):
        if model is None:
            raise usage_error(f"The draws have no parameter '{name}'.", suggest(name, uncertain))
        common.learnable(bound_model_of(model), name)
    return {label: tuple(sorted(group)) for label, group in groups.items()}


def _names(group: Group | Mapping[str, Group]) -> tuple[str, ...]:
    names = list(group) if np.iterable(group) and not isinstance(group, str) else [group]
    if not names or not all(isinstance(name, str) for name in names):
        remedy = "Give a name, a list of names, or a mapping from labels to lists of names."
        raise usage_error(f"{group!r} is not a group of parameters.", remedy)
    return tuple(dict.fromkeys(map(str, names)))


def _method(source: Model | Draws, group: tuple[str, ...], asked: str) -> str:
    can_nest = (
        isinstance(source, Model) and InverseTransform(bound_model_of(source), group).can_condition
    )
    if asked == "nested" and not can_nest:
        raise usage_error(
            f"Nested Monte Carlo cannot hold {', '.join(group)} and draw the rest. It needs a "
            "model, and parameters that are drawn, with any that their distributions depend on.",
            "Use the method 'auto' or 'regression'.",
        )
    return "nested" if can_nest and asked != "regression" else "regression"


def _drawn(draws: Draws, name: str) -> np.ndarray:
    if name not in draws.inputs and draws.model:
        return common.drawn_values(bound_model_of(draws.model), name, draws.inputs)
    if not np.isfinite(values := np.asarray(draws.inputs[name], float)).all():
        raise usage_error(f"'{name}' is not finite in some draws.", "Give it a number in each.")
    return values
