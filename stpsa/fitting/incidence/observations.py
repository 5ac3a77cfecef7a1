"""Reading and checking incidence data in each of its forms, from a file or a DataFrame."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stpsa.errors import NOWHERE, Fault, Place, data_error, suggest, usage_error, warn
from stpsa.io.grid import Grid
from stpsa.io.layout import find_row_with, header_key
from stpsa.io.table import Table, read_grid

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("survival", "hazard", "probability", "events")
# Rates come out per unit of the data's time, whichever that is.
_UNIT = "(?:hour|day|week|month|year|yr)s?"
_TIME_WITH_UNIT = re.compile(rf"time(?: in |[ _,.]*[(\[]?){_UNIT}[)\].]?")
_NAME_TIME = "Name a column time, and give in it the time since follow-up began."
_OVERSHOOT = 0.05  # How far noise may take survival past 0 or 1.


@dataclass(frozen=True, eq=False)
class Observations:
    """Arrays [row], in order of time. A value for a period covers `starts` to `times`."""

    form: str
    """One of survival, hazard, conditional, unconditional and counts."""
    place: Place
    starts: np.ndarray
    times: np.ndarray
    values: np.ndarray
    rounding: np.ndarray
    """The most that rounding can have moved each value."""
    at_risk: np.ndarray
    """All ones, except for counts, whose values are events per person at risk."""

    def __len__(self) -> int:
        return len(self.times)

    def rows(self, kept: np.ndarray) -> Observations:
        names = ("starts", "times", "values", "rounding", "at_risk")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})


class _FrameTable:
    """A DataFrame with the methods of `Table` that are needed here."""

    def __init__(self, frame: pd.DataFrame) -> None:
        named = [name for name in frame.index.names if name and name not in frame.columns]
        self._labels = frame.index
        self._frame = frame.reset_index(named) if named else frame
        self.headers = tuple(_without_unit(str(name)) for name in self._frame.columns)

    def has(self, name: str) -> bool:
        return name in map(header_key, self.headers)

    def numbers(self, name: str, *, kind: str | None = None) -> np.ndarray:
        import pandas as pd

        found = [k for k, header in enumerate(self.headers) if header_key(header) == name]
        if len(found) != 1:
            remedy = "Keep one." if found else suggest(name, self.headers)
            raise data_error(NOWHERE, f"The table needs one column '{name}'.", remedy)
        column = self._frame.iloc[:, found[0]]
        if column.dtype.kind in "mMbc":
            raise data_error(NOWHERE, f"'{name}' holds {column.dtype}.", "Give plain numbers.")
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        _require(self, np.isfinite(values), name, "This is not a number.", "Remove the row.")
        return np.asarray(values)

    def place(self, row: int) -> Place:
        return Place(path=(f"row {self._labels[row]}",))


_AnyTable = Table | _FrameTable


def read_incidence(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    column: str | None,
    conditional: bool | None,
    sheet: str | None = None,
) -> Observations:
    table: _AnyTable
    if isinstance(source, str | os.PathLike):
        table, place = _from_file(Path(source), sheet), Place(str(source))
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        table, place = _FrameTable(source), NOWHERE
    else:
        raise usage_error(f"The data are a {type(source).__name__}.", "Give a path or a DataFrame.")
    column = _chosen_column(table, place, column)
    form = _form(column, conditional, place)
    time_key = _time_column(table.headers)
    if time_key is None:
        raise data_error(place, "No one column gives the time.", _NAME_TIME)
    times = table.numbers(time_key)
    values = table.numbers(column, kind="count" if form == "counts" else None)
    _require(table, times >= 0, time_key, "The time is negative.", "Count time from 0.")
    if not (times > 0).any():
        raise data_error(place, "No row has a time after 0.", "Check that the data are complete.")
    if time_key != "time":
        _require_elapsed(table, time_key, form, times)
    at_risk = _at_risk(table, place, values) if form == "counts" else np.ones(len(times))
    _check_values(table, time_key, form, column, times, values)
    starts = _starts(table, time_key, form, times, values)
    rounding = np.zeros(len(times)) if form == "counts" else _rounding(values, form)
    shares = values / at_risk.clip(1e-300)
    data = Observations(form, place, starts, times, shares, rounding, at_risk)
    order = np.lexsort((-values, times))
    is_informative = (at_risk > 0) & ((times > 0) | (form == "hazard"))
    data = data.rows(order[is_informative[order]])
    if not (data.values < 1 if form == "survival" else data.values > 0).any():
        raise data_error(place, "The data show no events.", "There is no incidence to fit.")
    if form == "unconditional" and (data.values - data.rounding).sum() > 1 + _OVERSHOOT:
        cause = f"Probabilities for the whole cohort cannot sum to {data.values.sum():.3g}."
        raise data_error(place, cause, "Are they conditional, or cumulative?")
    return data


def _without_unit(header: str) -> str:
    is_time = header[:1] in "tT" and _TIME_WITH_UNIT.fullmatch(header_key(header))
    return "time" if is_time else header


def _time_column(headers: Sequence[str]) -> str | None:
    """The column time, or else the only one that is named for a unit, such as Year."""
    keys = list(map(header_key, headers))
    units = [key for key in keys if re.fullmatch(_UNIT, key)]
    return "time" if "time" in keys else units[0] if len(units) == 1 else None


def _from_file(path: Path, sheet: str | None) -> Table:
    def renamed(grid: Grid) -> Grid:
        return replace(grid, rows=[tuple(map(_without_unit, row)) for row in grid.rows])

    def key_columns(grid: Grid) -> list[str]:
        if find_row_with(renamed(grid), ["time"]) is not None:
            return ["time"]
        found = (find_row_with(grid, [name]) for name in COLUMNS)
        headers = (grid.rows[row] for row in found if row is not None)
        keys = ([c, n] for h in headers if (c := _time_column(h)) for n in _value_columns(h))
        return next(keys, [])

    def fit(grid: Grid) -> int:
        names = key_columns(grid)
        return bool(names) + ("time" in names)

    grid = read_grid(path, sheet=sheet, fits=fit)
    return Table(renamed(grid), required=key_columns(grid))


def _value_columns(headers: Sequence[str]) -> list[str]:
    return [name for name in COLUMNS if name in map(header_key, headers)]


def _require_elapsed(table: _AnyTable, time_key: str, form: str, times: np.ndarray) -> None:
    """Refuse a column such as Year if it may hold dates or single years, and not elapsed time."""
    later = np.unique(times[times > 0])
    is_near_0 = times.min() <= max(np.ptp(times), 1)
    cause = "This may be a date or an age, as it starts far from 0."
    _require(table, (times > times.min()) | is_near_0, time_key, cause, _NAME_TIME)
    if form == "counts" and not table.has("start"):
        gaps = later[~np.isclose(np.diff(later, prepend=0), later[0], 0.2, 0)]
        since = "since the row before."
        cause = f"The events may be for this {time_key.removesuffix('s')}, or {since}"
        remedy = f"Add a column start, or rename {time_key} to time if they are {since}"
        _require(table, ~np.isin(times, gaps), time_key, cause, remedy)


def _require(table: _AnyTable, is_good: np.ndarray, column: str, *message: str) -> None:
    """Raise a DataError with this cause and remedy at the first row that is not good."""
    if not is_good.all():
        raise data_error(table.place(int(np.argmin(is_good))).inside(column), *message)


def _chosen_column(table: _AnyTable, place: Place, column: str | None) -> str:
    if column is not None:
        if column not in COLUMNS:
            raise usage_error(f"A column '{column}' cannot be fitted.", suggest(column, COLUMNS))
        return column
    found = _value_columns(table.headers)
    if not found:
        cause = f"Nothing can be fitted among the columns {', '.join(table.headers[:12])}."
        remedy = "Beside time, give survival, hazard, probability, or events and at_risk."
        raise data_error(place, cause, remedy)
    if len(found) > 1:
        remedy = f"Choose one, as with --column {found[-1]} (in Python, column='{found[-1]}')."
        raise data_error(place, f"The columns {' and '.join(found)} could each be fitted.", remedy)
    return found[0]


def _form(column: str, conditional: bool | None, place: Place) -> str:
    if column != "probability":
        if conditional is not None:
            cause = f"Only probabilities are conditional or not, and these data are {column}."
            raise usage_error(cause, "Leave that option out.")
        return "counts" if column == "events" else column
    if conditional is None:
        remedy = (
            "Give --conditional if it is for those still free of the event when the period starts, "
            "or --unconditional if it is for the whole cohort (in Python, conditional=True or "
            "False)."
        )
        raise data_error(place, "A probability per period has two meanings.", remedy)
    return "conditional" if conditional else "unconditional"


def _check_values(
    table: _AnyTable, time_key: str, form: str, column: str, times: np.ndarray, values: np.ndarray
) -> None:
    margin = _OVERSHOOT if form == "survival" else 0
    _require(table, values >= -margin, column, "The value is negative.", "Correct it.")
    if column in ("survival", "probability"):
        remedy = "Write a share, such as 0.95 or 95%."
        _require(table, values <= 1 + margin, column, "The value is above 1.", remedy)
    if form == "survival":
        cause = "No mixture can fit survival that is not 1 at time 0."
        remedy = "Give the share still free of the event, not the share that has had it."
        _require(table, (times > 0) | (values >= 1 - margin), column, cause, remedy)
        _refuse_stacked_curves(table, time_key, times, values)
    # The corners of a Kaplan-Meier curve share their times, two by two.
    ordered, repeats = np.argsort(times, kind="stable"), 2 if form == "survival" else 1
    is_new = np.ones(len(times), bool)
    is_new[ordered[repeats:]] = times[ordered[repeats:]] > times[ordered[:-repeats]]
    remedy = "Give one curve, and each time once."
    _require(table, is_new, time_key, "The time is repeated.", remedy)


def _refuse_stacked_curves(
    table: _AnyTable, time_key: str, times: np.ndarray, values: np.ndarray
) -> None:
    """Refuse a second curve, shown by time and survival restarting. Any other order is allowed."""
    goes_back = np.append(False, (np.diff(times) < 0) & (np.diff(values) > 0))
    lengths = np.diff(np.flatnonzero(goes_back), prepend=0, append=len(times))
    is_one_curve = (np.diff(values[np.lexsort((-values, times))]) <= 0).all()
    if lengths.min() > 2 and not is_one_curve:
        cause = "Time starts again here, so the file seems to hold several curves."
        _require(table, ~goes_back, time_key, cause, "Give one arm in each file or sheet.")


def _at_risk(table: _AnyTable, place: Place, events: np.ndarray) -> np.ndarray:
    name = next((n for n in ("at risk", "at-risk") if table.has(n)), "at_risk")
    at_risk = table.numbers(name, kind="count")
    _require(table, at_risk >= 0, name, "The value is negative.", "Correct it.")
    cause = "There are more events than people at risk."
    _require(table, events <= at_risk, "events", cause, "Count those at risk as the period starts.")
    if table.has("censored"):
        remedy = "If they left during their periods, take half of them from at_risk."
        warn(Fault(place, "The column censored is not used.", remedy))
    return at_risk


def _starts(
    table: _AnyTable, time_key: str, form: str, times: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """When each row's period starts. Survival and hazards are for an instant."""
    if form in ("survival", "hazard"):
        return times
    order = np.argsort(times)
    previous = np.empty(len(times))
    previous[order] = np.append(0, times[order][:-1])
    if table.has("start"):
        starts = table.numbers("start")
        remedy = "Give each period's start, from 0 up, and its end as time."
        _require(table, starts < times, "start", "The period does not end after it starts.", remedy)
        is_apart = starts >= previous * (1 - 1e-9)
        _require(table, is_apart, "start", "The period overlaps an earlier one.", remedy)
        return starts
    remedy = "Give the end of each period as time, so that the first week is 1."
    cause = "A period cannot end at time 0."
    _require(table, (times > 0) | (values == 0), time_key, cause, remedy)
    # After a gap, a probability might be for one period or for the whole gap.
    is_even = (times == 0) | np.isclose(times - previous, times[times > 0].min(), 0.2, 0)
    cause, remedy = "The periods are uneven.", "Add a column start, with the start of each."
    _require(table, is_even | (form == "counts"), time_key, cause, remedy)
    return previous


def _rounding(values: np.ndarray, form: str) -> np.ndarray:
    """Half a unit in each value's last digit, for fixed decimals or fixed significant digits."""
    written = [Decimal(f"{value:.14g}").normalize() for value in values.tolist()]
    leading = np.array([number.adjusted() if number else -400 for number in written])
    digits = np.array([len(number.as_tuple().digits) for number in written])
    last = (leading - digits + 1)[values != 0].min(initial=0)
    places = np.maximum(last, leading - digits.max() + 1)
    # A column such as 0.9, 0.8, 0.7 is more likely to be exact than so coarsely rounded.
    coarsest = -2 if form == "survival" else leading.max() - 1
    return np.maximum(0.5 * 10.0 ** np.minimum(places, coarsest), 1e-14 * values.max())
