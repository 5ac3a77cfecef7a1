"""The nearest joint change of the uncertain parameters that reverses the decision.

With R R' their covariance, parameters are base + R z, and the distance is |z|: in standard
deviations, allowing for correlation (Mahalanobis). It is minimised for each rival strategy, on
exact gradients, within the values that each distribution can take.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.sampling.marginals import Marginals
from stpsa.analysis.sensitivity.crossings import leads
from stpsa.analysis.sensitivity.net_benefit import NetBenefitFunction
from stpsa.errors import usage_error
from stpsa.model import Model, warns_of_model
from stpsa.spec.joint_families import cholesky

if TYPE_CHECKING:
    import pandas as pd

_NUDGES = 4


def _nearest_tie(
    net_benefit: NetBenefitFunction,
    pair: tuple[int, int],
    base: np.ndarray,
    root: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray | None:
    from scipy.optimize import LinearConstraint, minimize

    names, size = net_benefit.bound.uncertain, root.shape[1]

    @lru_cache(maxsize=4)
    def lead(z: tuple[float, ...]) -> tuple[float, np.ndarray]:
        values = np.clip(base + root @ z, *bounds)
        point = {name: np.full(size, x) for name, x in zip(names, values, strict=True)}
        value, derivatives = leads(
            net_benefit, [point], [dict(zip(names, root, strict=True))], [pair]
        )
        # The search backs away from an invalid point if it looks far from a tie.
        return (
            (float(value[0]), derivatives)
            if np.isfinite(derivatives).all()
            else (1e3 * start, 0 * root[0])
        )

    start = 1.0
    start, first_slopes = lead((0.0,) * size)
    if not start > 0:
        return np.zeros(size)
    tie = {
        "type": "ineq",
        "fun": lambda z: -lead(tuple(z))[0] / start,
        "jac": lambda z: -lead(tuple(z))[1] / start,
    }
    is_bounded = np.isfinite(bounds).any(axis=0)
    within = (
        [LinearConstraint(root[is_bounded], *(bounds - base)[:, is_bounded])]
        if is_bounded.any()
        else []
    )
    # Where the lead is flat at the base case, as a product of centred terms is, start beside it.
    nudges = np.random.default_rng(0).normal(0, 0.5, (_NUDGES, size))
    for first in [np.zeros(size)] * bool(first_slopes.any()) + list(nudges):
        options = {"ftol": 1e-12, "maxiter": 100}
        z = minimize(
            lambda z: (z @ z / 2, z),
            first,
            jac=True,
            method="SLSQP",
            constraints=[tie, *within],
            options=options,
        ).x
        if abs(lead(tuple(z))[0]) < 1e-6 * start:
            return np.asarray(z)
    return None


@warns_of_model
def nearest_reversal(model: Model) -> pd.DataFrame:
    """Each uncertain parameter's `value` at the nearest point where another strategy draws level,
    and its `change` in its own standard deviations, largest first.

    `attrs` holds the `distance`, and the strategies `best` and `rival`. Where no reversal is
    found, the table is empty and the distance infinite.
    """
    import pandas as pd

    net_benefit = NetBenefitFunction(model)
    names, marginals = net_benefit.bound.uncertain, Marginals(net_benefit.bound)
    if not names or len(model.strategies) < 2:
        raise usage_error(
            "A reversal needs two strategies and an uncertain parameter.", "Add them."
        )
    covariance = marginals.covariance()
    root = cholesky(covariance)
    root, base = (
        root[:, root.any(axis=0)],
        np.array([net_benefit.bound.values[name] for name in names]),
    )
    bounds = np.array([marginals.bounds(name) for name in names], dtype=float).T
    bounds = np.array([np.minimum(bounds[0], base), np.maximum(bounds[1], base)])
    best = int(
        np.argmax(
            net_benefit.bound.totals @ net_benefit.bound.benefit_weights(net_benefit.bound.wtp)
        )
    )
    rivals = np.flatnonzero(net_benefit.owners != net_benefit.owners[best]).tolist()
    ties = {
        r: z
        for r in rivals
        if (z := _nearest_tie(net_benefit, (best, r), base, root, bounds)) is not None
    }
    table = pd.DataFrame(
        {"base": base, "sd": np.sqrt(np.diag(covariance))}, pd.Index(names, name="parameter")
    )
    rival = min(ties, key=lambda r: ties[r] @ ties[r], default=None)
    table["value"] = np.nan if rival is None else np.clip(base + root @ ties[rival], *bounds)
    table["change"] = (table["value"] - table["base"]) / table["sd"].where(table["sd"] > 0)
    table = table.dropna(subset="value").sort_values("change", key=np.abs, ascending=False)
    table.attrs = {
        "distance": np.inf if rival is None else float(np.linalg.norm(ties[rival])),
        "best": model.strategies[net_benefit.owners[best]],
        "rival": None if rival is None else model.strategies[net_benefit.owners[rival]],
    }
    return table
