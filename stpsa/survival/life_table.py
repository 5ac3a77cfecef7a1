"""Life tables: a constant hazard h(x) = -log(1 - q(x)) within each year of age.

The cumulative hazard H is piecewise linear, and survival from age a is exp(H(a) - H(a + t)).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from stpsa import limits
from stpsa.errors import NOWHERE, Place, data_error, suggest, usage_error, warn
from stpsa.io.life_tables.mortality import AgeGroups
from stpsa.io.life_tables.plausibility import MIN_RATIO, expectancy_range, hazard_ratio
from stpsa.io.life_tables.selection import TableRequest
from stpsa.io.life_tables.sources import (
    bundled_names,
    bundled_sibling,
    read_bundled,
    read_published,
)
from stpsa.survival.abridged import yearly_hazards

__all__ = ["LifeTable", "bundled_names", "load_life_table"]

_TREND_YEARS = 10
# Mortality still climbs steeply after an age and a hazard as low as these.
_OLD_AGE, _LOW_TAIL = 85, 0.1
_LONGEST_MEAN_LIFE = 135
# Years by which e(x) may differ from rounding, and from how deaths are spread within a row.
_SINGLE_YEAR_TOLERANCE, _ABRIDGED_TOLERANCE = 0.15, 0.35


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Background mortality, as a constant hazard within each year of age.

    `load_life_table` returns one.

    Attributes
    ----------
    name : str
        The bundled table's name, or the file's.
    first_age : int
        The youngest age covered.
    hazards : numpy.ndarray
        The yearly hazard at each age from `first_age`, read-only. The last holds at all older ages.
    source : str
        What was read, and how the table ends.
    printed_expectancies : Mapping[int, float]
        The life expectancy that the file prints at each age, if it has any.
    """

    name: str
    first_age: int
    hazards: np.ndarray = field(repr=False)
    source: str
    printed_expectancies: Mapping[int, float] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        hazards = np.array(self.hazards, dtype=float)
        valid = hazards.ndim == 1 and hazards.size and np.all(np.isfinite(hazards) & (hazards >= 0))
        if not valid or hazards[-1] == 0:
            raise usage_error(
                f"The hazards of the life table '{self.name}' are not valid.",
                "Give one finite hazard of 0 or more for each year of age, the last above 0.",
            )
        hazards.flags.writeable = False
        object.__setattr__(self, "hazards", hazards)

    def cumulative_hazard(self, ages: ArrayLike) -> np.ndarray:
        """The hazard integrated from `first_age` to each age.

        Parameters
        ----------
        ages : array_like
            Ages in years, which may be fractional.

        Returns
        -------
        numpy.ndarray
            Cumulative hazards, in the shape of `ages`.

        Raises
        ------
        UsageError
            If an age is below `first_age`.
        """
        rows, years_in_row = self._locate(ages)
        at_birthdays = np.concatenate([[0.0], np.cumsum(self.hazards[:-1])])
        return at_birthdays[rows] + years_in_row * self.hazards[rows]

    def survival(self, age: float, times: ArrayLike) -> np.ndarray:
        """The probability that someone of a given age is alive at each later time.

        Parameters
        ----------
        age : float
            The age at time 0, in years.
        times : array_like
            Years from then, 0 or more.

        Returns
        -------
        numpy.ndarray
            Probabilities, in the shape of `times`.

        Raises
        ------
        UsageError
            If a time is negative, or `age` is below `first_age`.
        """
        years = np.asarray(times, dtype=float)
        if not np.all(years >= 0):
            raise usage_error(f"A time is {years.min():g}.", "Give times of 0 or more.")
        return np.exp(self.cumulative_hazard(age) - self.cumulative_hazard(age + years))

    def life_expectancy(self, age: float) -> float:
        """The mean years of life that remain at an age: the exact integral of survival.

        Publishers spread deaths evenly over each year, which gives about 0.01 years more.

        Parameters
        ----------
        age : float
            The age in years, which may be fractional.

        Returns
        -------
        float
            Years, undiscounted.

        Raises
        ------
        UsageError
            If `age` is below `first_age`, or is over 150 and beyond the table's end.
        """
        if age > max(limits.AGE, self.first_age + len(self.hazards)):
            raise usage_error(f"The age {age:g} is beyond any life.", "Give it in years.")
        row, years_in_row = self._locate(age)
        hazards = self.hazards[int(row) : -1]
        spans = np.ones(len(hazards))
        spans[:1] -= years_in_row
        alive = np.exp(-np.concatenate([[0.0], np.cumsum(hazards * spans)]))
        lived = np.divide(-np.expm1(-hazards * spans), hazards, out=spans, where=hazards > 0)
        return float(alive[:-1] @ lived + alive[-1] / self.hazards[-1])

    def _locate(self, ages: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The index into `hazards` of each age, and the years since that row began."""
        years = np.asarray(ages, dtype=float) - self.first_age
        if not np.all(years >= 0):
            raise usage_error(
                f"The life table '{self.name}' starts at age {self.first_age}, "
                f"and has nothing for age {years.min() + self.first_age:g}.",
                "Use an older age, or a table that starts earlier.",
            )
        rows = np.minimum(years, len(self.hazards) - 1).astype(int)
        return rows, years - rows


def load_life_table(
    source: str | Path,
    *,
    sheet: str | None = None,
    sex: str | None = None,
    year: str | int | None = None,
    values: str | None = None,
) -> LifeTable:
    """Load a bundled life table, or read one from a file as its publisher laid it out.

    An abridged table is interpolated to single years. From the last row's age on, the hazard is
    constant. The result's `source` says what was read.

    Parameters
    ----------
    source : str or pathlib.Path
        A bundled table's name, or a file of delimited text, xlsx, xlsm, xls or XTbML. A `Path` is
        always a file. The names are "us-2014", "us-2014-SEX" and "us-YEAR-RACE-SEX", where YEAR is
        1980, 1986, 1990 or 2014, RACE is white or black, and SEX is female or male.
    sheet : str, optional
        A workbook's sheet, or any other label that picks one table in the file, such as a country.
    sex : str, optional
        "male", "female", "both", or the file's own code. With a bundled name, this picks the
        matching table for that sex.
    year : str or int, optional
        A year, or a period such as "2017-2019". A year also picks the period that holds it. With a
        bundled name, this picks the matching table for that year.
    values : str, optional
        "qx", "px", "mx" or "lx": the column to use, or what unlabelled numbers are. It may add a
        scale, as in "qx per 1000", or a period, as in "yearly qx" or "nqx". The default is the
        first of those four that the file has.

    Returns
    -------
    LifeTable
        The hazard at each year of age.

    Raises
    ------
    DataError
        If the source is not found or holds no valid life table, or if the options match no table
        or several. The message lists the choices.
    UsageError
        If `values` names none of the four quantities, for a file.

    Warns
    -----
    StpsaWarning
        If the table may have been misread or is incomplete: for example, its columns disagree, it
        ends at a young age, or it gives a life expectancy that no population has.

    See Also
    --------
    fit_mortality : Approximate a life table by a parametric lifetime.

    Examples
    --------
    >>> table = stpsa.load_life_table("us-1986-white-female")
    >>> round(table.life_expectancy(60), 2)
    22.82
    >>> table.survival(60, [10, 20]).round(2).tolist()
    [0.88, 0.64]
    >>> stpsa.load_life_table("us-2014", sex="male").name
    'us-2014-male'
    """
    options = (sheet, sex, year, values)
    request = TableRequest(*(None if option is None else str(option).strip() for option in options))
    if isinstance(source, str) and source.casefold() in bundled_names():
        name = bundled_sibling(source.casefold(), request)
        return _from_groups(name, read_bundled(name))
    if isinstance(source, Path) or _names_a_file(source):
        return _from_groups(Path(source).name, read_published(Path(source), request))
    cause = f"'{source}' is neither a bundled life table nor a file."
    raise data_error(NOWHERE, cause, suggest(source, bundled_names()))


def _names_a_file(source: str) -> bool:
    path = Path(source)
    try:
        return bool(path.suffix) or path.name != source or path.exists()
    except OSError:
        return False


def _from_groups(name: str, groups: AgeGroups) -> LifeTable:
    hazards = yearly_hazards(groups.starts, groups.hazards[:-1], groups.are_central_rates)
    last_age = int(groups.starts[-1])
    if last_age in groups.expectancies:
        tail, rule = 1 / groups.expectancies[last_age], "1 / e(x)"
    elif np.isinf(groups.hazards[-1]):
        tail, rule = _extrapolate(hazards, groups.last_place), "extrapolated from the ages before"
    elif groups.hazards[-1] == 0:
        cause = "The last row has no deaths, so those who reach this age would never die."
        raise data_error(groups.last_place, cause, "End the table with a qx or mx above 0.")
    else:
        tail, rule = groups.hazards[-1], "that age's own"
    is_abridged = len(hazards) >= len(groups.starts)
    source = (
        f"{groups.source}{', spread from groups to single years' if is_abridged else ''}; "
        f"from age {last_age} on, the hazard is {tail:.3g} a year ({rule})."
    )
    is_cut_short = last_age not in groups.expectancies and last_age < _OLD_AGE and tail < _LOW_TAIL
    ends_early = is_cut_short or last_age + 1 / tail > _LONGEST_MEAN_LIFE
    if ends_early:
        warn(
            f"{name}: The table ends at age {last_age}, with a hazard so low that those who reach "
            f"it live {1 / tail:.0f} years more. Add the older ages, unless the model ends sooner."
        )
    first_age = int(groups.starts[0])
    table = LifeTable(name, first_age, np.append(hazards, tail), source, groups.expectancies)
    _check_expectancies(table, _ABRIDGED_TOLERANCE if is_abridged else _SINGLE_YEAR_TOLERANCE)
    warn_if_not_human(table, ends_early=ends_early)
    return table


def warn_if_not_human(
    table: LifeTable, *, ends_early: bool = False, may_be_patients: bool = False
) -> None:
    """Warn of a life expectancy that no population has, at an age that 1% or more reach.

    With `ends_early`, which has its own warning, a long life counts only if the rows themselves
    have too few deaths. With `may_be_patients`, a short life does not count.
    """
    ages = table.first_age + np.arange(min(len(table.hazards), limits.AGE + 1))
    ratio = hazard_ratio(ages, np.ones(len(ages)), table.hazards[: len(ages)])
    ages = ages[table.cumulative_hazard(ages) < np.log(100)]
    years = np.array([table.life_expectancy(age) for age in ages])
    least, most = expectancy_range(ages)
    too_long = (years > most) & (not ends_early or ratio < 3 * MIN_RATIO)
    wrong = too_long | ((years < least) & (not may_be_patients))
    if wrong.any():
        k = int(wrong.argmax())
        remedy = "and that the table goes on to the oldest ages" if too_long[k] else "and per what"
        warn(
            f"{table.name}: Life expectancy at age {ages[k]} comes to {years[k]:,.1f} years, which "
            f"no human population has (they lie between {least[k]:.2g} and {most[k]:.2g}). Check "
            f"what the numbers are, {remedy}. {table.source}".strip()
        )


def _extrapolate(hazards: np.ndarray, place: Place) -> float:
    """The next hazard on a Gompertz line through the last ones, and no lower than the last."""
    recent = hazards[-_TREND_YEARS:]
    years = np.flatnonzero(recent)  # Rounded survivors can stay the same for a year.
    if len(years) < 2:
        raise data_error(
            place,
            "Everyone dies in the last row, and the rows before it give no trend for its hazard.",
            "Give a last qx below 1, or add a column ex of life expectancies.",
        )
    at_next_age = np.polyfit(years - len(recent), np.log(recent[years]), 1)[1]
    return float(max(np.exp(at_next_age), recent[-1]))


def _check_expectancies(table: LifeTable, tolerance: float) -> None:
    """Warn if life expectancy differs from the printed one, at an age that 1% or more reach."""
    printed = table.printed_expectancies
    if all(years % 1 == 0 for years in printed.values()):
        tolerance += 0.5
    ages = [a for a in printed if a >= table.first_age and table.cumulative_hazard(a) < np.log(100)]
    gaps = {age: abs(table.life_expectancy(age) - printed[age]) for age in ages}
    if gaps and gaps[age := max(gaps, key=gaps.__getitem__)] > tolerance:
        warn(
            f"{table.name}: Life expectancy at age {age} comes to "
            f"{table.life_expectancy(age):.2f} years, but the file prints {printed[age]:g}. "
            f"Check what was read: {table.source}"
        )
