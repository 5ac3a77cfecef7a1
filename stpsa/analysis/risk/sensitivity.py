"""One-way sensitivity analysis of risk attitude (Hazen and others 1997, figures 8 and 11)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.analysis.base_case.certainty_equivalent import certainty_equivalent
from stpsa.analysis.risk.attitude import LOW, checked_risk, mortalities, risk_aversion
from stpsa.analysis.sensitivity.net_benefit import NetBenefitFunction
from stpsa.analysis.sensitivity.ranges import checked_range
from stpsa.analysis.sensitivity.thresholds import thresholds
from stpsa.arguments import whole
from stpsa.errors import suggest, usage_error, warn
from stpsa.model import Model, bound_model_of, warns_of_model
from stpsa.runtime.bound_model import BoundModel
from stpsa.spec.units import EFFECT, HARM, OTHER, YEARS_PER

if TYPE_CHECKING:
    import pandas as pd

_AMOUNTS = ("accrue", "toll", "tail")
_TREE = ("nodes", "factors", "strategies")
_UNUSED = ("willingness_to_pay", "scenarios", "subgroups", "targets")


def _chosen_outcome(bound: BoundModel, outcome: str | None) -> str:
    units, risks = bound.definition.units, bound.definition.risks
    effects = [name for name in units.outcomes if name != units.cost]
    if not effects:
        raise usage_error("The model has only a cost.", "Add an outcome such as 'qaly'.")
    if outcome is not None and outcome not in effects:
        raise usage_error(f"The model has no effect '{outcome}'.", suggest(outcome, effects))
    chosen = outcome or next((name for name in risks if name in effects), units.effect)
    if chosen is None or units.role(chosen) == HARM:
        cause = f"'{chosen}' is a harm" if chosen else "The model has no effect"
        remedy = "Choose an outcome such as 'qaly' or 'life_years', with --outcome."
        raise usage_error(f"{cause}, and risk attitude is over the length of life.", remedy)
    return chosen


def _without_cost(written: Any, cost: str | None, key: str = "") -> Any:
    if not isinstance(written, Mapping):
        return written
    kept = (k for k in written if not (k == cost and key in _AMOUNTS))
    return {k: _without_cost(written[k], cost, k) for k in kept}


def _keys_giving(written: Any, outcome: str) -> Iterator[str]:
    """Those of accrue, toll and tail that hold an amount of the outcome."""
    for key, inner in written.items() if isinstance(written, Mapping) else ():
        if key in _AMOUNTS and isinstance(inner, Mapping) and outcome in inner:
            yield key
        yield from _keys_giving(inner, outcome)


def _warn_of_limits(bound: BoundModel, outcome: str) -> None:
    """Warn of the parts of the model that the varied risk attitude does not reach."""
    definition, units = bound.definition, bound.definition.units
    if own := [name for name, node in definition.nodes.items() if node.risk_aversion]:
        warn(f"States with their own risk aversion, such as '{own[0]}', keep it as p moves.")
    tree = {key: definition.written.get(key) for key in _TREE}
    if set(_keys_giving(tree, outcome)) - {"accrue"}:
        warn(
            f"One-time amounts of {outcome} count as utility as they stand. If they are spells of "
            "life, write them as states, or risk attitude will not apply to their length."
        )
    unit = units.named.get(outcome, "").removesuffix("s")
    if unit in YEARS_PER and unit != units.time_unit:
        warn(
            f"{outcome} is in {unit}s, but certainty equivalents take full health to accrue 1 a "
            f"{units.time_unit}. Rely on their order only."
        )


def _as_expected_utility(
    bound: BoundModel, outcome: str, low: float, high: float
) -> tuple[Model, str]:
    """The model with `outcome` as an expected utility and no cost, and the name of its new p."""
    definition, parameter = bound.definition, "compensating_risk"
    while parameter in definition.parameters or parameter in definition.written.get("tables", ()):
        parameter += "_"
    cost, product = definition.units.cost, definition.product
    written = {key: x for key, x in definition.written.items() if key not in _UNUSED}
    written |= {key: _without_cost(written[key], cost) for key in _TREE if key in written}
    aversion = f"risk_aversion({parameter}, {low!r}, {high!r})"
    # A new role must not change how the factors' amounts combine.
    others = {
        name: {**(keys or {}), "role": OTHER}
        | ({"combine": product.rules[name]} if product else {})
        for name, keys in written["outcomes"].items()
        if name != cost
    }
    utility = others.pop(outcome) | {"role": EFFECT, "risk_aversion": aversion}
    written["outcomes"] = {outcome: utility, **others}
    written["parameters"] = {**(written.get("parameters") or {}), parameter: 1 - low / high}
    return Model.from_dict(written | {"fixed": bound.fixed}), parameter


@warns_of_model
def certainty_equivalents(
    model: Model,
    outcome: str | None = None,
    *,
    low: float = LOW,
    high: float | None = None,
    range: Sequence[float] = (0.05, 0.95),
    points: int = 37,
) -> pd.DataFrame:
    """Find each strategy's certainty-equivalent lifetime over a range of risk attitudes.

    Risk attitude is given as the compensating risk p: the largest risk of dying now that a person
    would accept to lower their yearly mortality from `high` to `low`. The outcome takes the risk
    aversion that p implies, in all states that have none of their own. Costs play no part.

    Parameters
    ----------
    model : Model
        The model.
    outcome : str, optional
        The outcome, which should accrue at 1 in full health. By default the model's expected
        utility, or else its effect.
    low : float, default 0.04386
        The lower yearly mortality rate. The default is the 1997 paper's, for a woman of 60.
    high : float, optional
        The higher yearly mortality rate. By default twice `low`.
    range : (float, float), default (0.05, 0.95)
        The lowest and highest p, above 0 and below 1.
    points : int, default 37
        The number of evenly spaced values of p, from 2 to 1,001.

    Returns
    -------
    pandas.DataFrame
        Indexed by `p` and `strategy`, with the yearly `risk_aversion`, the expected `utility`, and
        the `certainty_equivalent`: the certain lifetime in full health that is worth as much, in
        the model's time unit. The last two are NaN where utility is infinite. `attrs` holds the
        `outcome`, the `time_unit`, `low`, `high`, the `risk_neutral` p, and the `toss_ups` at which
        the best strategy changes, each a dict of `value`, `below` and `above`.

    Raises
    ------
    UsageError
        If the outcome is unknown, a cost or a harm; if another argument is invalid; or if the model
        is invalid over the whole range.
    ModelError
        If the model is invalid at its base case.

    Warns
    -----
    StpsaWarning
        If utility is infinite over part of the range, a state has its own risk aversion, the
        outcome has one-time amounts, or it is in another unit of time than the model.

    See Also
    --------
    plot_certainty_equivalents, risk_aversion, Solution.certainty_equivalents
    """
    import pandas as pd

    bound, (low, high) = bound_model_of(model), mortalities(low, high)
    first, last = map(checked_risk, checked_range(range))
    risks = np.linspace(first, last, whole(points, "The number of points", 2, 1001))
    outcome = _chosen_outcome(bound, outcome)
    _warn_of_limits(bound, outcome)
    utility_model, name = _as_expected_utility(bound, outcome, low, high)
    toss_ups = thresholds(utility_model, name, range=(first, last))[["value", "below", "above"]]
    benefit_fn = NetBenefitFunction(utility_model)
    point = benefit_fn.point({benefit_fn.parameter(name): risks})
    utilities = benefit_fn.by_strategy(benefit_fn.benefits_at(point))
    lifetimes = certainty_equivalent(bound_model_of(utility_model), outcome, utilities, point)
    aversions = [risk_aversion(p, low=low, high=high) for p in risks]
    table = pd.DataFrame(
        {
            "risk_aversion": np.repeat(aversions, len(model.strategies)),
            "utility": utilities.T.ravel(),
            "certainty_equivalent": lifetimes.T.ravel(),
        },
        pd.MultiIndex.from_product([risks, model.strategies], names=["p", "strategy"]),
    )
    table.attrs = {
        "outcome": outcome,
        "time_unit": model.units.time_unit,
        "low": low,
        "high": high,
        "risk_neutral": 1 - low / high,
        "toss_ups": toss_ups.to_dict("records"),
    }
    return table
