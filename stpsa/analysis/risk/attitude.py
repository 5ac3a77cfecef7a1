"""Continuous-risk assessment (Hazen, Pellissier and Sounderpandian 1997, figures 5 and 6).

A person would just accept a risk p of dying now to lower their yearly mortality from `high` to
`low`. A lifetime at mortality m has the utility 1 / (a + m), so
(1 - p) / (a + low) = 1 / (a + high).
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from stpsa.errors import usage_error

if TYPE_CHECKING:
    import pandas as pd

LOW = 0.04386
"""The paper's yearly mortality for a woman of 60."""

_LIFETIMES_SHOWN = 2.5


def mortalities(low: float, high: float | None) -> tuple[float, float]:
    """The two yearly rates, checked. The higher is by default twice the lower."""
    high = 2 * low if high is None else high
    if not 0 < low < high < math.inf:
        cause = f"The lower mortality is {low:g} and the higher is {high:g}."
        raise usage_error(cause, "Give two yearly rates above 0, with `low` below `high`.")
    return float(low), float(high)


def checked_risk(p: float) -> float:
    if not 0 < p < 1:
        remedy = "Give a probability above 0 and below 1, such as 0.18 for 18%."
        raise usage_error(f"The compensating risk is {p:g}.", remedy)
    return float(p)


def risk_aversion(p: float, *, low: float = LOW, high: float | None = None) -> float:
    """Convert a compensating risk to a coefficient of risk aversion.

    The compensating risk is the largest risk of dying now that a person would accept to lower their
    yearly mortality from `high` to `low`.

    Parameters
    ----------
    p : float
        The compensating risk: the probability of dying now, above 0 and below 1.
    low : float, default 0.04386
        The lower yearly mortality rate. The default is the 1997 paper's, for a woman of 60.
    high : float, optional
        The higher yearly mortality rate. By default twice `low`.

    Returns
    -------
    float
        The coefficient per year, `(high - low) / p - high`. Below 0, the person is risk seeking.

    Raises
    ------
    UsageError
        Unless 0 < `p` < 1 and 0 < `low` < `high`.

    See Also
    --------
    compensating_risk : The inverse.
    certainty_equivalents

    References
    ----------
    Hazen, Pellissier and Sounderpandian (1997), figures 5 and 6.

    Examples
    --------
    >>> round(stpsa.risk_aversion(0.18), 3)
    0.156
    """
    low, high = mortalities(low, high)
    return (high - low) / checked_risk(p) - high


def compensating_risk(a: float, *, low: float = LOW, high: float | None = None) -> float:
    """Convert a coefficient of risk aversion to a compensating risk.

    Parameters
    ----------
    a : float
        The coefficient of risk aversion, per year.
    low : float, default 0.04386
        The lower yearly mortality rate. The default is the 1997 paper's, for a woman of 60.
    high : float, optional
        The higher yearly mortality rate. By default twice `low`.

    Returns
    -------
    float
        The largest risk of dying now that the person would accept to lower their mortality from
        `high` to `low`: `(high - low) / (a + high)`.

    Raises
    ------
    UsageError
        Unless 0 < `low` < `high`, and `a` is finite and above `-low`.

    See Also
    --------
    risk_aversion : The inverse.
    """
    low, high = mortalities(low, high)
    if not -low < a < math.inf:
        cause = f"With a risk aversion of {a:g}, no risk of death is a toss-up."
        raise usage_error(cause, f"Give a finite number above {-low:g}, where utility is infinite.")
    return (high - low) / (a + high)


def survival_choice(p: float, *, low: float = LOW, high: float | None = None) -> pd.DataFrame:
    """Tabulate the two survival curves between which a compensating risk is a toss-up.

    Parameters
    ----------
    p : float
        The compensating risk: the probability of dying now, above 0 and below 1.
    low : float, default 0.04386
        The lower yearly mortality rate. The default is the 1997 paper's, for a woman of 60.
    high : float, optional
        The higher yearly mortality rate. By default twice `low`.

    Returns
    -------
    pandas.DataFrame
        Indexed by `year`, in 201 steps up to `2.5 / low`. `accept` is the share alive of those who
        take the risk and then have the lower mortality, and `decline` that of those who keep the
        higher. `attrs` holds `p`, `low` and `high`.

    Raises
    ------
    UsageError
        Unless 0 < `p` < 1 and 0 < `low` < `high`.

    See Also
    --------
    plot_survival_choice, risk_aversion
    """
    import pandas as pd

    (low, high), p = mortalities(low, high), checked_risk(p)
    years = np.linspace(0, _LIFETIMES_SHOWN / low, 201)
    curves = {"accept": (1 - p) * np.exp(-low * years), "decline": np.exp(-high * years)}
    table = pd.DataFrame(curves, pd.Index(years, name="year"))
    table.attrs = {"p": p, "low": low, "high": high}
    return table
