"""The nearest joint change of the uncertain parameters that reverses the decision.

With R R' their covariance, the parameters are base + R z, and |z| is the Mahalanobis distance from
the base case. It is minimised for each rival strategy, using exact gradients, within the support of
each distribution.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.sampling.marginals import Marginals
from stpsa.analysis.sensitivity.comparison import base_benefits
from stpsa.analysis.sensitivity.crossings import leads
from stpsa.analysis.sensitivity.net_benefit import NetBenefitFunction
from stpsa.errors import usage_error
from stpsa.model import Model, warns_of_model
from stpsa.spec.joint_families import cholesky

if TYPE_CHECKING:
    import pandas as pd

_RANDOM_STARTS = 4


def _nearest_tie(
    benefit_fn: NetBenefitFunction,
    pair: tuple[int, int],
    base: np.ndarray,
    root: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray | None:
    """The shortest z at which the two policies tie, or None if none is found.

    `base` is [parameter], `root` is R as [parameter, z], and `bounds` is [2, parameter].
    """
    from scipy.optimize import LinearConstraint, minimize

    names, size = benefit_fn.bound.uncertain, root.shape[1]
    tangent = dict(zip(names, root, strict=True))

    @lru_cache(maxsize=4)
    def lead(z: tuple[float, ...]) -> tuple[float, np.ndarray]:
        """The pair's incremental net benefit, and its gradient in z."""
        values = np.clip(base + root @ z, *bounds)
        point = {name: np.full(size, x) for name, x in zip(names, values, strict=True)}
        value, gradient = leads(benefit_fn, [point], [tangent], [pair])
        if np.isfinite(gradient).all():
            return float(value[0]), gradient
        return 1e3 * base_lead, 0 * root[0]  # Far from a tie, so the search leaves invalid points.

    base_lead = 1.0  # `lead` reads this if the base case has no finite gradient.
    base_lead, base_gradient = lead((0.0,) * size)
    if not base_lead > 0:
        return np.zeros(size)
    tie = {
        "type": "ineq",
        "fun": lambda z: -lead(tuple(z))[0] / base_lead,
        "jac": lambda z: -lead(tuple(z))[1] / base_lead,
    }
    constraints = [tie]
    if (is_bounded := np.isfinite(bounds).any(axis=0)).any():
        constraints.append(LinearConstraint(root[is_bounded], *(bounds - base)[:, is_bounded]))
    # The base case's gradient may be 0, as for a product of centred terms, so also start nearby.
    nearby = np.random.default_rng(0).normal(0, 0.5, (_RANDOM_STARTS, size))
    for start in [np.zeros(size)] * bool(base_gradient.any()) + list(nearby):
        z = minimize(
            lambda z: (z @ z / 2, z),
            start,
            jac=True,
            method="SLSQP",
            constraints=constraints,
            options={"ftol": 1e-12, "maxiter": 100},
        ).x
        if abs(lead(tuple(z))[0]) < 1e-6 * base_lead:
            return np.asarray(z)
    return None


@warns_of_model
def nearest_reversal(model: Model) -> pd.DataFrame:
    """Find the smallest joint change in the uncertain parameters that reverses the decision.

    This is the nearest point at which another strategy ties with the best. Distance is in standard
    deviations, allowing for correlation (the Mahalanobis distance). The search is local, so in a
    strongly nonlinear model a nearer point may exist.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    pandas.DataFrame
        Indexed by each uncertain `parameter`, the largest change in size first. The columns are its
        `base` case, its `sd`, its `value` at the tie, and the signed `change` in standard
        deviations. `attrs` holds the `distance`, and the strategies `best` and `rival`. If no
        reversal is found, the table is empty, `distance` is infinite and `rival` is None.

    Raises
    ------
    UsageError
        If the model has only one strategy, has no uncertain parameter, or has a cost and an effect
        but no willingness to pay.
    ModelError
        If the model is invalid at its base case.

    See Also
    --------
    thresholds : The same question for one parameter at a time.
    """
    import pandas as pd

    benefit_fn = NetBenefitFunction(model)
    bound, strategy_of = benefit_fn.bound, benefit_fn.strategy_of
    names, marginals = bound.uncertain, Marginals(bound)
    if not names or len(model.strategies) < 2:
        cause = "A reversal needs two strategies and an uncertain parameter."
        raise usage_error(cause, "Add them.")
    covariance = marginals.covariance()
    root = cholesky(covariance)
    root = root[:, root.any(axis=0)]
    base = np.array([bound.values[name] for name in names])
    lows, highs = np.array([marginals.bounds(name) for name in names], dtype=float).T
    bounds = np.array([np.minimum(lows, base), np.maximum(highs, base)])
    best = int(base_benefits(bound).argmax())
    rivals = np.flatnonzero(strategy_of != strategy_of[best]).tolist()
    searches = {r: _nearest_tie(benefit_fn, (best, r), base, root, bounds) for r in rivals}
    ties = {r: z for r, z in searches.items() if z is not None}
    index = pd.Index(names, name="parameter")
    table = pd.DataFrame({"base": base, "sd": np.sqrt(np.diag(covariance))}, index)
    rival = min(ties, key=lambda r: ties[r] @ ties[r], default=None)
    table["value"] = np.nan if rival is None else np.clip(base + root @ ties[rival], *bounds)
    table["change"] = (table["value"] - table["base"]) / table["sd"].where(table["sd"] > 0)
    table = table.dropna(subset="value").sort_values("change", key=np.abs, ascending=False)
    table.attrs = {
        "distance": np.inf if rival is None else float(np.linalg.norm(ties[rival])),
        "best": benefit_fn.strategy_name(best),
        "rival": None if rival is None else benefit_fn.strategy_name(rival),
    }
    return table
