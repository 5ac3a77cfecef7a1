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
from stpsa.survival.lifetimes import Lifetime

FAMILIES = ("erlang", "coxian", "gompertz", "makeham")
CRITERIA = ("minimax", "least-squares")
DEFAULT_TOLERANCE = 0.005
MAX_MEAN_ERROR = 0.05
"""A fit whose life expectancy is off by a larger share than this gets a warning."""

_SMALLEST_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class MortalityFit:
    """A fitted lifetime beside its target. Times are in years from the starting age."""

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
        """The value for a model's key `mortality`."""
        return self.lifetime.block()

    @property
    def stages(self) -> int | None:
        return self.lifetime.stages

    @property
    def max_error(self) -> float:
        """The largest error in survival over the ages that were fitted."""
        return self._largest_error(self.target.times)

    @property
    def whole_table_error(self) -> float:
        """The same over all ages, those after `until_age` included."""
        return self._largest_error(self.target.all_times)

    @property
    def life_expectancy(self) -> float:
        return self.lifetime.mean

    @property
    def table_life_expectancy(self) -> float:
        return self.target.mean

    def survival(self, times: ArrayLike) -> np.ndarray:
        return self.lifetime.survival(_checked_times(times))

    def hazard(self, times: ArrayLike) -> np.ndarray:
        return self.lifetime.hazard(_checked_times(times))

    def to_dict(self) -> dict[str, Any]:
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
    """Fit the life that remains at `age`. `table` is a life table, or a file of hazard data.

    Without `stages`, an Erlang takes the best count, and a Coxian the fewest that meet `tolerance`
    (0.005 by default). A fit that misses a tolerance, or life expectancy by 5%, gives a warning.
    The last four options are those of `load_life_table`.
    """
    family, stages = checked_family(family, stages)
    criterion = checked_criterion(criterion)
    if tolerance is None and family == "coxian" and stages is None:
        tolerance = DEFAULT_TOLERANCE
    if tolerance is not None and not (
        isinstance(tolerance, Real) and _SMALLEST_TOLERANCE <= tolerance < 1
    ):
        remedy = f"Give an error in survival from {_SMALLEST_TOLERANCE:.5f} to below 1, as 0.005."
        raise usage_error(f"The tolerance is {tolerance!r}.", remedy)
    target = mortality_target(table, age, until_age, sheet=sheet, sex=sex, year=year, values=values)
    lifetime = best_lifetime(target, family, stages, tolerance, criterion)
    fit = MortalityFit(family, criterion, lifetime, target)
    if tolerance is not None and fit.max_error > tolerance:
        searched = family == "coxian" and stages is None
        warn(
            f"The largest error is {fit.max_error:.3g}, above the tolerance of {tolerance:g}. "
            + (
                f"No Coxian of up to {limits.STAGES:,} stages was found to meet it."
                if searched
                else "A Coxian with no stage count given takes as many stages as it needs."
            )
        )
    warn_of_life_expectancy(fit)
    return fit


def best_lifetime(
    target: MortalityTarget,
    family: str,
    stages: int | None,
    tolerance: float | None,
    criterion: str,
) -> Lifetime:
    from stpsa.fitting.mortality import coxian, erlang, gompertz

    check_enough_to_fit(target, family)
    if family == "erlang":
        return erlang.fit_erlangs([target], stages, criterion)[0]
    if family != "coxian":
        return gompertz.fit_gompertz(target, family == "makeham", criterion)
    if stages:
        return coxian.fit_coxian(target, stages, criterion)
    return coxian.fewest_stages(target, tolerance or DEFAULT_TOLERANCE, criterion)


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
    name = str(family).casefold()
    name = "makeham" if name == "gompertz-makeham" else name
    if name not in FAMILIES:
        raise usage_error(f"The family '{family}' is unknown.", suggest(name, FAMILIES))
    if stages is None:
        return name, None
    if name not in ("erlang", "coxian"):
        raise usage_error(f"A {name.title()} lifetime has no stages.", "Leave the count out.")
    return name, whole(stages, "The number of stages", 1, limits.STAGES)


def checked_criterion(criterion: str) -> str:
    if criterion not in CRITERIA:
        remedy = suggest(str(criterion), CRITERIA)
        raise usage_error(f"The criterion '{criterion}' is unknown.", remedy)
    return criterion


def warn_of_life_expectancy(fit: MortalityFit) -> None:
    miss = fit.life_expectancy / fit.table_life_expectancy - 1
    if abs(miss) > MAX_MEAN_ERROR:
        warn(
            f"The fit {'over' if miss > 0 else 'under'}states life expectancy by {abs(miss):.1%}: "
            f"{fit.life_expectancy:.2f} years, where {fit.target.name} gives "
            f"{fit.table_life_expectancy:.2f}. A Coxian fit keeps the table's life expectancy."
        )


def _checked_times(times: ArrayLike) -> np.ndarray:
    years = np.asarray(times, dtype=float)
    if not np.all(np.isfinite(years) & (years >= 0)):
        raise usage_error("A time is negative or not finite.", "Give years, from 0.")
    return years
