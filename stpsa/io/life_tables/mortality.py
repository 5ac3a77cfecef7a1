"""Converting the chosen series to hazards, and checking them against the table's other columns."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stpsa import limits
from stpsa.errors import DataError, Fault, Place, data_error, warn
from stpsa.io.life_tables.columns import AgeColumn, OtherColumns, group_widths, read_column
from stpsa.io.life_tables.gaps import check_empty_ends, refuse_errors
from stpsa.io.life_tables.plausibility import MIN_RATIO, hazard_ratio
from stpsa.io.life_tables.scales import find_scale, range_error, to_hazards
from stpsa.io.life_tables.selection import ChosenSeries
from stpsa.io.life_tables.vocabulary import quantity_in
from stpsa.io.life_tables.yearly import are_at_exact_ages, between_ages, says_yearly

# Values of `hazard_ratio`: implausible, suspicious, and the most for a long-lived population.
_TOO_LOW, _LOW, _LONG_LIVED = 0.5, 0.75, 1.5
_CHILD_DEATHS = 0.006  # The most in a long-lived population's first row, over its hazard ratio.


@dataclass(frozen=True, eq=False)
class AgeGroups:
    """Mortality in consecutive age groups, as arrays [group]. Only an abridged table's are wide."""

    starts: np.ndarray
    hazards: np.ndarray  # The mean over each group. The last is infinite where it is only q = 1.
    source: str
    last_place: Place
    are_central_rates: bool = False  # Deaths per person-year, which weigh a group's start more.
    expectancies: dict[int, float] = field(default_factory=dict)  # e(x) as printed.


def read_mortality(choice: ChosenSeries) -> AgeGroups:
    quantity, column = choice.quantity, read_column(choice.series, choice.quantity)
    refuse_errors(choice.series, column)
    if not column.ages:
        cause = f"The column '{choice.series.name}' has no numbers for this table."
        raise data_error(choice.series.grid.place(choice.series.rows[0]), cause, "Choose another.")
    starts, widths = column.starts, group_widths(column)
    others: OtherColumns = {}
    for name, series in choice.companions.items():
        try:
            others[name] = read_column(series, name).by_age()
        except DataError as error:
            warn(f"The column '{series.name}' is left out. {error.faults[0]}")
    others["ex"] = _expectancies(others.get("ex", {}), column.places[0])
    reference = _reference(others, starts, widths, ("lx", "px", "qx", "mx"))
    scale = find_scale(choice, column, lambda hazards: _agree(hazards, reference))
    if out_of_range := range_error(quantity, column, scale):
        raise out_of_range
    hazards = to_hazards(quantity, column.values / scale, widths)
    hazards = hazards[: _rows_used(hazards, column)]
    last = len(hazards) - 1
    if quantity == "lx":
        survivors = column.values[-1] / column.values[0]
    else:
        survivors = np.exp(-hazards @ widths) if len(hazards) == len(widths) else 0.0
    check_empty_ends(choice.series, column, survivors)
    source = _describe(choice, scale, int(starts[0]), column.ages[last].start)
    starts, widths = starts[: last + 1], widths[: last + 1]
    means = hazards
    may_be_yearly = quantity in ("qx", "px") and last > 0 and widths.max() > 1
    is_yearly = may_be_yearly and _is_yearly(choice, column, hazards, others)
    if is_yearly:
        reference = _reference(others, starts, widths, ("lx",))
        means = hazards = hazards * widths
        source += ", each for one year"
        if _at_exact_ages(choice, column, hazards, others):
            hazards = between_ages(starts, hazards)
            means = np.add.reduceat(hazards, starts - starts[0]) / np.append(widths[:-1], 1)
            starts = np.arange(starts[0], starts[-1] + 1)
            source += ", with the ages between interpolated"
        else:
            source += " and held until the next row's age"
    elif np.isinf(hazards[-1]) and "mx" in others:
        hazards[-1] = _last_rate(others["mx"], starts, hazards)
    if reference is not None and not _agree(means, reference):
        cause = f"The column '{choice.series.name}' disagrees with the table's other columns."
        warn(Fault(column.places[0], cause, "Check the headers, or choose another with --values."))
    are_rates = quantity == "mx" or is_yearly
    return AgeGroups(starts, hazards, source, column.places[last], are_rates, others["ex"])


def _is_yearly(
    choice: ChosenSeries, column: AgeColumn, hazards: np.ndarray, others: OtherColumns
) -> bool:
    """Whether probabilities in rows several years apart are for one year. Warns if it is unclear.

    `hazards` assume that each probability is for its whole group.
    """
    series, quantity, values = choice.series, choice.quantity, choice.values
    if (stated := says_yearly([values or ""])) is not None:
        return stated
    starts, widths = column.starts[: len(hazards)], group_widths(column)[: len(hazards)]
    # lx and mx reveal a probability's period. Another probability does not.
    proof = _reference(others, starts, widths, ("lx", "mx"))
    if _agree(hazards, proof):
        return False
    as_groups = hazard_ratio(starts, widths, hazards)
    is_low = as_groups < _TOO_LOW and hazard_ratio(starts, widths, hazards * widths) > MIN_RATIO
    # Yearly risks of the sick look like five-year risks of the long-lived, except in childhood.
    spares_children = starts[0] == 0 and hazards[0] * widths[0] < _CHILD_DEATHS * as_groups
    is_ordinary = as_groups >= (_LOW if spares_children else _LONG_LIVED)
    # Survivors that fall by several times the probability show that it is for one year.
    is_proven = proof is not None and _agree(hazards * widths, proof, within=0.3)
    # 'Annual' in a title or a label of its own says how often the tables come out.
    stated = says_yearly([series.name, *filter(quantity_in, series.labels)])
    if stated is False or (stated and (is_proven or as_groups < _LOW)):
        return stated
    is_unconfirmed = values is None and quantity == "qx" and column.values[-1] != 1
    if stated:
        is_yearly = not is_ordinary
        reason = "its heading speaks of one year, but its numbers suit whole age groups"
    elif is_low or is_proven:
        is_yearly = True
        reason = "as probabilities for whole age groups, these would give far too few deaths"
    elif proof is None and not others["ex"] and (is_unconfirmed or not is_ordinary):
        is_yearly, reason = False, "nothing shows whether it is that or yearly"
    else:
        return False
    taken = "yearly" if is_yearly else "the probability within the whole age group"
    yearly, grouped = f"'yearly {quantity}'", f"n{quantity}"
    option, other = (yearly, grouped) if is_yearly else (grouped, yearly)
    cause = f"{quantity} is taken as {taken}, in rows {widths.max()} years apart: {reason}."
    remedy = f"Confirm it with --values {option}, or else give --values {other}."
    warn(Fault(column.places[0], cause, remedy))
    return is_yearly


def _at_exact_ages(
    choice: ChosenSeries, column: AgeColumn, hazards: np.ndarray, others: OtherColumns
) -> bool:
    """Whether each yearly probability is for its row's age alone. Warns if it is unclear."""
    ages = column.ages[: len(hazards)]
    if any(age.end is not None for age in ages[:-1]):
        return False
    labels = choice.series.labels
    if is_stated := says_yearly([choice.values or ""]):  # The user's option overrides the table.
        others, labels = {}, (choice.values or "",)
    found = are_at_exact_ages(labels, column.starts[: len(hazards)], hazards, others)
    if found is None and not is_stated:
        name = choice.quantity
        cause = f"Each yearly {name} is taken to hold from its own age until the next row's."
        remedy = (
            f"Confirm it with --values 'yearly {name}'. If it is for that one age, as in "
            f"part of a complete table, give --values 1{name}: life is then a year or two shorter."
        )
        warn(Fault(column.places[0], cause, remedy))
    return bool(found)


def _reference(
    others: OtherColumns, starts: np.ndarray, widths: np.ndarray, tried: tuple
) -> np.ndarray | None:
    """The hazards from the first of the `tried` quantities whose column has a certain scale."""
    for quantity in tried:
        values = np.array([others.get(quantity, {}).get(start, np.nan) for start in starts])
        known = values[np.isfinite(values)]
        if known.size > 2 and (quantity == "lx" or np.quantile(known, 0.9) <= 1):
            hazards = to_hazards(quantity, values, widths)
            if np.any(np.isfinite(hazards) & (hazards > 0)):
                return hazards
    return None


def _agree(hazards: np.ndarray, reference: np.ndarray | None, *, within: float = 0.05) -> bool:
    """Whether the two give similar total hazards, over the ages where rounding matters little."""
    if reference is None:
        return False
    pairs = np.array([hazards, reference[: len(hazards)]])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    # Rounded counts of the last few survivors can stay the same for years.
    pairs = pairs[:, np.cumsum(pairs[1]) - pairs[1] < np.log(1000)]
    totals = pairs[:, pairs[1] < 0.15].sum(axis=1) if (pairs[1] < 0.15).any() else pairs.sum(axis=1)
    return bool(abs(totals[0] - totals[1]) <= within * totals[1] + 1e-4)


def _rows_used(hazards: np.ndarray, column: AgeColumn) -> int:
    """How many rows to keep: none after everyone has died, and no closing zeros from age 100."""
    if np.isinf(hazards).any():
        last = int(np.isinf(hazards).argmax())
        later = hazards[last + 1 :]
        if np.any(np.isfinite(later) & (later > 0)) and column.ages[last].start < 100:
            age = column.ages[last].start
            cause = f"Everyone dies at age {age}, so nobody reaches the older ages."
            raise data_error(column.places[last], cause, "End the table with this row.")
        return last + 1
    end = len(hazards)
    while end > 1 and not hazards[end - 1] and column.ages[end - 1].start > 99:
        end -= 1
    return end


def _last_rate(rates: dict[int, float], starts: np.ndarray, hazards: np.ndarray) -> float:
    """The last row's mx, scaled by the power of 10 that makes earlier rows match `hazards`."""
    ratios = [rates.get(age, 0) / h for age, h in zip(starts, hazards[:-1], strict=False) if h > 0]
    rate, ratio = rates.get(starts[len(hazards) - 1], 0), np.median(ratios or [1])
    return float(rate / 10 ** np.round(np.log10(ratio))) if rate > 0 and ratio > 0 else np.inf


def _expectancies(printed: dict[int, float], place: Place) -> dict[int, float]:
    if printed and not 0 <= min(printed.values()) <= max(printed.values()) < limits.AGE:
        warn(Fault(place, "The column ex does not hold years of life, and is left out."))
        return {}
    return {age: years for age, years in printed.items() if years > 1e-6}


def _describe(choice: ChosenSeries, scale: int, first: int, last: int) -> str:
    series, quantity = choice.series, choice.quantity
    sex, year, _ = series.meaning
    name = " ".join(series.name.split())
    column = f"Column {series.column + 1} of {Path(series.grid.file).name}"
    line = series.grid.lines[series.rows[0]]
    parts = [
        series.grid.sheet and f"sheet '{series.grid.sheet}'",
        line and f"from line {line}",
        (f"'{name}' read as " if name not in ("", quantity) else "read as ")
        + (quantity if scale == 1 else f"{quantity} per {scale:,}"),
        choice.part and f"'{choice.part}'",
        sex and {"both": "both sexes", "male": "males", "female": "females"}.get(sex, f"sex {sex}"),
        year,
        f"ages {first} to {last}",
    ]
    return ", ".join([column, *(part for part in parts if part)])
