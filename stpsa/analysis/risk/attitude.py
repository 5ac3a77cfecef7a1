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
    """The yearly coefficient of one who would just accept the risk `p`. Below 0 is risk seeking."""
    low, high = mortalities(low, high)
    return (high - low) / checked_risk(p) - high


def compensating_risk(a: float, *, low: float = LOW, high: float | None = None) -> float:
    """The risk of dying now that one with the yearly coefficient `a` would just accept."""
    low, high = mortalities(low, high)
    if not -low < a < math.inf:
        cause = f"With a risk aversion of {a:g}, no risk of death is a toss-up."
        raise usage_error(cause, f"Give a finite number above {-low:g}, where utility is infinite.")
    return (high - low) / (a + high)


def survival_choice(p: float, *, low: float = LOW, high: float | None = None) -> pd.DataFrame:
    """The share alive by year, of those who `accept` the risk `p` and of those who `decline`."""
    import pandas as pd

    (low, high), p = mortalities(low, high), checked_risk(p)
    years = np.linspace(0, _LIFETIMES_SHOWN / low, 201)
    curves = {"accept": (1 - p) * np.exp(-low * years), "decline": np.exp(-high * years)}
    table = pd.DataFrame(curves, pd.Index(years, name="year"))
    table.attrs = {"p": p, "low": low, "high": high}
    return table
