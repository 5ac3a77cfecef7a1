"""Fitting an Erlang, Coxian or Gompertz lifetime to a life table or to hazard data.

The error is the difference in survival at whole years, or where each row of hazard data ends. Its
largest size is Hazen's criterion (Medical Decision Making, 1992).
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stpsa import limits
from stpsa.arguments import whole
from stpsa.errors import suggest, usage_error, warn
from stpsa.fitting.mortality.target import MortalityTarget, mortality_target
from stpsa.survival.life_table import LifeTable
from stpsa.survival.lifetimes import Lifetime, checked_times

_FAMILIES = ("erlang", "coxian", "gompertz", "makeham")
_CRITERIA = ("minimax", "least-squares")
_DEFAULT_TOLERANCE = 0.005
MAX_MEAN_ERROR = 0.05
"""A fit whose life expectancy is off by a larger share than this gets a warning."""

_SMALLEST_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class MortalityFit:
    """A lifetime fitted to a life table or to hazard data, as `fit_mortality` returns it.

    Attributes
    ----------
    family : str
        "erlang", "coxian", "gompertz" or "makeham".
    criterion : str
        "minimax" or "least-squares"; or "posterior mean" for a fit by `sample_mortality`.
    lifetime : ErlangLifetime, CoxianLifetime or GompertzLifetime
        The fitted distribution, which holds the parameters.
    target : MortalityTarget
        What was fitted: its `name`, `source`, `age`, `until_age` and `survival(times)`.
    """

    family: str
    criterion: str
    lifetime: Lifetime
    target: MortalityTarget

    def __repr__(self) -> str:
        stages = f", {self.stages} stages" if self.stages else ""
        return (
            f"<MortalityFit {self.family}{stages}: largest error {self.max_error:.2g}, life "
            f"expectancy {self.life_expectancy:.2f} against {self.table_life_expectancy:.2f}>"
        )

    @property
    def mortality(self) -> dict[str, Any]:
        """The dict for a model's key `mortality`. A fit in stages suits only its starting age."""
        return self.lifetime.block()

    @property
    def stages(self) -> int | None:
        """The number of stages, or None for a Gompertz or Makeham fit."""
        return self.lifetime.stages

    @property
    def max_error(self) -> float:
        """The largest absolute error in survival, over the ages that were fitted."""
        return self._largest_error(self.target.times)

    @property
    def whole_table_error(self) -> float:
        """The largest absolute error in survival, including the ages after `until_age`."""
        return self._largest_error(self.target.all_times)

    @property
    def life_expectancy(self) -> float:
        """The fitted lifetime's mean, in years from the starting age."""
        return self.lifetime.mean

    @property
    def table_life_expectancy(self) -> float:
        """The life expectancy at the starting age by the table or the data, in years."""
        return self.target.mean

    def survival(self, times: ArrayLike) -> np.ndarray:
        """The probability of being alive at each time.

        Parameters
        ----------
        times : array_like
            Years from the starting age, 0 or more.

        Returns
        -------
        numpy.ndarray
            Probabilities, in the shape of `times`.

        Raises
        ------
        UsageError
            If a time is negative or not finite.
        """
        return self.lifetime.survival(checked_times(times, "Give years, from 0."))

    def hazard(self, times: ArrayLike) -> np.ndarray:
        """The hazard of death at each time.

        Parameters
        ----------
        times : array_like
            Years from the starting age, 0 or more.

        Returns
        -------
        numpy.ndarray
            Yearly rates, in the shape of `times`.

        Raises
        ------
        UsageError
            If a time is negative or not finite.
        """
        return self.lifetime.hazard(checked_times(times, "Give years, from 0."))

    def to_dict(self) -> dict[str, Any]:
        """Describe the fit in plain types, for JSON.

        Returns
        -------
        dict
            The keys `mortality`, `stages`, `max_error`, `whole_table_error`, `life_expectancy`,
            `table_life_expectancy`, `family`, `criterion`, `age`, `until_age` and `source`.
        """
        until_age = self.target.until_age
        return {
            "mortality": self.mortality,
            "stages": self.stages,
            "max_error": self.max_error,
            "whole_table_error": self.whole_table_error,
            "life_expectancy": self.life_expectancy,
            "table_life_expectancy": self.table_life_expectancy,
            "family": self.family,
            "criterion": self.criterion,
            "age": float(self.target.age),
            "until_age": None if until_age is None else float(until_age),
            "source": self.target.source,
        }

    def _largest_error(self, times: np.ndarray) -> float:
        return float(np.abs(self.survival(times) - self.target.survival(times)).max())


def fit_mortality(
    table: LifeTable | str | Path,
    *,
    age: float,
    family: str = "erlang",
    stages: int | None = None,
    until_age: float | None = None,
    tolerance: float | None = None,
    criterion: str = "minimax",
    sheet: str | None = None,
    sex: str | None = None,
    year: str | None = None,
    values: str | None = None,
) -> MortalityFit:
    """Fit a parametric distribution to the lifetime that remains at an age.

    The error is the difference in survival at whole years, or where each row of hazard data ends.
    A model can also use a life table directly, with no fit.

    Parameters
    ----------
    table : LifeTable or str or pathlib.Path
        A life table, a bundled table's name, or a file. A file holds a life table or hazard data:
        a column `age` or `time`, with `hazard` or with `deaths` and `exposure`, in years.
    age : float
        The age at time 0, in years.
    family : str, default "erlang"
        "erlang": stages with one rate. "coxian": stages with rates and exits, which keep the
        table's life expectancy. "gompertz": a hazard of `rate * exp(shape * age)`. "makeham": the
        same plus a constant.
    stages : int, optional
        The number of stages of an Erlang or a Coxian, from 1 to 1,000. By default an Erlang takes
        the number that fits best, and a Coxian the fewest that meet `tolerance`.
    until_age : float, optional
        Ignore errors at older ages. By default all ages count.
    tolerance : float, optional
        The largest error in survival to accept without a warning, from 0.00001 to below 1. The
        default is 0.005 for a Coxian without `stages`, and otherwise there is none.
    criterion : str, default "minimax"
        "minimax" minimises the largest error, and "least-squares" the sum of squares.
    sheet, sex, year, values : str, optional
        Choose a life table, as in `load_life_table`. With any of them, a file is read as a life
        table and not as hazard data.

    Returns
    -------
    MortalityFit
        The lifetime, its errors, and the value for a model's key `mortality`.

    Raises
    ------
    DataError
        If the table or the data cannot be found or read, or are invalid.
    UsageError
        If an argument is unknown or out of range, the table does not cover `age`, or the ages to
        fit have too few points or no deaths.

    Warns
    -----
    StpsaWarning
        If the fit misses `tolerance`, or life expectancy by more than 5%; if a Gompertz is fitted
        to a hazard that does not rise; and as `load_life_table` does.

    See Also
    --------
    sample_mortality : A Bayesian fit, whose draws can feed a PSA.
    plot_mortality : Plot the fit against the table.

    References
    ----------
    Hazen GB. Stochastic trees. Medical Decision Making 1992;12:163–178.

    Examples
    --------
    >>> fit = stpsa.fit_mortality("us-2014-female", age=60, family="gompertz")
    >>> round(fit.mortality["gompertz"]["shape"], 3), round(fit.max_error, 3)
    (0.107, 0.007)
    >>> round(fit.life_expectancy, 1), round(fit.table_life_expectancy, 1)
    (24.8, 24.7)
    """
    family, stages = checked_family(family, stages)
    if criterion not in _CRITERIA:
        remedy = suggest(criterion, _CRITERIA)
        raise usage_error(f"The criterion '{criterion}' is unknown.", remedy)
    seeks_stages = family == "coxian" and stages is None
    if tolerance is None and seeks_stages:
        tolerance = _DEFAULT_TOLERANCE
    is_valid = isinstance(tolerance, Real) and _SMALLEST_TOLERANCE <= tolerance < 1
    if tolerance is not None and not is_valid:
        remedy = f"Give an error in survival from {_SMALLEST_TOLERANCE:.5f} to below 1, as 0.005."
        raise usage_error(f"The tolerance is {tolerance!r}.", remedy)
    target = mortality_target(table, age, until_age, sheet=sheet, sex=sex, year=year, values=values)
    lifetime = _best_lifetime(target, family, stages, tolerance or _DEFAULT_TOLERANCE, criterion)
    fit = MortalityFit(family, criterion, lifetime, target)
    if tolerance is not None and fit.max_error > tolerance:
        cause = f"The largest error is {fit.max_error:.3g}, above the tolerance of {tolerance:g}."
        if seeks_stages:
            warn(f"{cause} No Coxian of up to {limits.STAGES:,} stages was found to meet it.")
        else:
            warn(f"{cause} A Coxian with no stage count given takes as many stages as it needs.")
    warn_of_life_expectancy(fit)
    return fit


def _best_lifetime(
    target: MortalityTarget, family: str, stages: int | None, tolerance: float, criterion: str
) -> Lifetime:
    from stpsa.fitting.mortality import coxian, erlang, gompertz

    check_enough_to_fit(target, family)
    if family == "erlang":
        return erlang.fit_erlangs([target], stages, criterion)[0]
    if family in ("gompertz", "makeham"):
        return gompertz.fit_gompertz(target, family == "makeham", criterion)
    if stages:
        return coxian.fit_coxian(target, stages, criterion)
    return coxian.fewest_stages(target, tolerance, criterion)


def check_enough_to_fit(target: MortalityTarget, family: str) -> None:
    least = 3 if family == "makeham" else 2
    if len(target.times) < least:
        cause = f"This fit needs survival at {least} times or more, and has {len(target.times)}."
        raise usage_error(cause, "Fit a longer span of ages.")
    if target.alive[-1] == 1:
        raise usage_error(f"Nobody dies at these ages in {target.name}.", "Fit a longer span.")
    if target.alive[0] < 1e-6:
        cause = f"In {target.name}, nobody lives from age {target.age:g} to the next row."
        raise usage_error(cause, "Give hazards per person and year, not per 1,000 or 100,000.")


def checked_family(family: str, stages: int | None) -> tuple[str, int | None]:
    """The family's standard name, and the number of stages as an int if one was given."""
    name = str(family).casefold()
    name = "makeham" if name == "gompertz-makeham" else name
    if name not in _FAMILIES:
        raise usage_error(f"The family '{family}' is unknown.", suggest(name, _FAMILIES))
    if stages is None:
        return name, None
    if name not in ("erlang", "coxian"):
        raise usage_error(f"A {name.title()} lifetime has no stages.", "Leave the count out.")
    return name, whole(stages, "The number of stages", 1, limits.STAGES)


def warn_of_life_expectancy(fit: MortalityFit) -> None:
    miss = fit.life_expectancy / fit.table_life_expectancy - 1
    if abs(miss) > MAX_MEAN_ERROR:
        warn(
            f"The fit {'over' if miss > 0 else 'under'}states life expectancy by {abs(miss):.1%}: "
            f"{fit.life_expectancy:.2f} years, where {fit.target.name} gives "
            f"{fit.table_life_expectancy:.2f}. A Coxian fit keeps the table's life expectancy."
        )
