"""Building the survival curve that a mortality fit must match, from a table or hazard data."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from stpsa import limits
from stpsa.errors import usage_error
from stpsa.fitting.mortality.hazard_data import HazardData, hazard_columns, read_hazard_data
from stpsa.survival.life_table import LifeTable, bundled_names, load_life_table, warn_if_not_human
from stpsa.survival.lifetimes import Lifetime

_MIN_SURVIVAL = 1e-6  # A life table's tail is followed until this share is alive.
_MAX_ROW_ENDS = 200


@dataclass(frozen=True, eq=False)
class MortalityTarget:
    """A piecewise constant hazard, with time in years from `age`.

    hazards[k] holds from edges[k] to edges[k + 1], and `tail` from the last edge on.
    """

    name: str
    source: str = field(repr=False)
    age: float
    until_age: float | None
    edges: np.ndarray = field(repr=False)
    hazards: np.ndarray = field(repr=False)
    tail: float = field(repr=False)
    all_times: np.ndarray = field(repr=False)
    """The times at which the whole table is compared."""
    exposure: np.ndarray | None = field(default=None, repr=False)

    @property
    def last_time(self) -> float:
        """The time of `until_age`, with a margin for rounding."""
        return np.inf if self.until_age is None else self.until_age - self.age + 1e-9

    @cached_property
    def times(self) -> np.ndarray:
        """The times at which the error is minimised."""
        return self.all_times[self.all_times <= self.last_time]

    @cached_property
    def alive(self) -> np.ndarray:
        """Survival at `times`."""
        return self.survival(self.times)

    @cached_property
    def person_years(self) -> np.ndarray:
        """The expected years that one person lives between each two edges."""
        spans = np.diff(self.edges)
        dying = -np.expm1(-self.hazards * spans)
        lived = np.divide(dying, self.hazards, out=spans, where=self.hazards > 0)
        return self.survival(self.edges[:-1]) * lived

    @cached_property
    def mean(self) -> float:
        return float(self.person_years.sum() + self.survival(self.edges[-1]) / self.tail)

    def survival(self, times: ArrayLike) -> np.ndarray:
        years = np.asarray(times, dtype=float)
        at_edges = np.append(0, np.cumsum(self.hazards * np.diff(self.edges)))
        beyond = np.maximum(years - self.edges[-1], 0)
        return np.exp(-np.interp(years, self.edges, at_edges) - self.tail * beyond)

    def errors(self, lifetime: Lifetime) -> np.ndarray:
        """The lifetime's survival minus the target's, at `times`."""
        return lifetime.survival(self.times) - self.alive


def mortality_target(
    table: LifeTable | str | Path, age: float, until_age: float | None, **selectors: str | None
) -> MortalityTarget:
    """`selectors` are those of `load_life_table`. With any of them, a file is a life table."""
    if not isinstance(age, Real) or not 0 <= age <= limits.FITTED_AGE:
        raise usage_error(f"The age is {age!r}.", f"Give a number from 0 to {limits.FITTED_AGE}.")
    if until_age is not None and not (isinstance(until_age, Real) and age < until_age < np.inf):
        cause = f"The fit is to end at age {until_age!r}, and starts at {age:g}."
        raise usage_error(cause, "End it at an older age.")
    chosen = [name for name, choice in selectors.items() if choice is not None]
    if isinstance(table, LifeTable):
        if chosen:
            cause = f"The life table is already read, so its {chosen[0]} cannot be chosen."
            raise usage_error(cause, "Give the choice to load_life_table.")
        return _from_table(table, age, until_age)
    is_bundled = isinstance(table, str) and table.casefold() in bundled_names()
    if not is_bundled and not chosen and (columns := hazard_columns(Path(table))):
        data = read_hazard_data(Path(table), columns, age)
        target = _from_data(Path(table).name, data, age, until_age)
        if target.survival(target.all_times[0]) >= _MIN_SURVIVAL:  # Or the fit will refuse it.
            warn_if_not_human(_by_year(target, data), may_be_patients=columns[0] == "time")
        return target
    return _from_table(load_life_table(table, **selectors), age, until_age)


def _by_year(target: MortalityTarget, data: HazardData) -> LifeTable:
    """The data as a life table, whose last hazard holds at all older ages, as in the fit."""
    ages = np.arange(np.ceil(target.age), data.ages[-1] + 1)
    summed = np.append(0, np.cumsum(data.hazards * np.diff(data.ages)))
    ages = ages[ages <= data.ages[-1]]
    hazards = np.append(np.diff(np.interp(ages, data.ages, summed)).clip(min=0), target.tail)
    return LifeTable(target.name, int(np.ceil(target.age)), hazards, target.source)


def _from_table(table: LifeTable, age: float, until_age: float | None) -> MortalityTarget:
    last_age = max(table.first_age + len(table.hazards), int(age) + 1)
    ages = np.append(float(age), np.arange(int(age) + 1, last_age + 1))
    hazards = np.diff(table.cumulative_hazard(ages)) / np.diff(ages)
    years = np.arange(1.0, limits.FITTED_AGE + 1)
    times = years[: max(4, 1 + np.count_nonzero(table.survival(age, years) > _MIN_SURVIVAL))]
    tail = float(table.hazards[-1])
    edges = ages - age
    return MortalityTarget(table.name, table.source, age, until_age, edges, hazards, tail, times)


def _from_data(name: str, data: HazardData, age: float, until_age: float | None) -> MortalityTarget:
    if not data.ages[0] <= age < data.ages[-1]:
        cause = f"{name} covers ages {data.ages[0]:g} to {data.ages[-1]:g}, and not {age:g}."
        raise usage_error(cause, "Start at an age that the rows cover. Times must start at 0.")
    first = np.count_nonzero(data.ages <= age) - 1
    edges = np.append(0, data.ages[first + 1 :] - age)
    tail, exposure = float(data.hazards[-1]), None
    if data.exposure is not None:
        # Last rows without a death are pooled with the one before, or life would never end.
        pooled = slice(np.flatnonzero(data.hazards)[-1], None)
        tail = float(np.average(data.hazards[pooled], weights=data.exposure[pooled]))
        exposure = data.exposure[first:] * np.diff(edges) / np.diff(data.ages[first:])
    # The data fix survival only where a row ends. In between, the steps would leave false corners.
    times = np.sort(edges[: 0 : -(1 + len(edges) // _MAX_ROW_ENDS)])
    source = f"{data.source}; life expectancy takes a hazard of {tail:.3g} a year from then on."
    hazards = data.hazards[first:]
    return MortalityTarget(name, source, age, until_age, edges, hazards, tail, times, exposure)
