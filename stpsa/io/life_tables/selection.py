"""Choosing one table among a file's series. An ambiguity is an error that lists the choices."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from stpsa.errors import DataError, Faults, Place, data_error, usage_error
from stpsa.io.life_tables.series import Series
from stpsa.io.life_tables.vocabulary import MORTALITY, normalise, quantity_in, sex_in, year_in

_JOIN = " | "
_CHOICES_SHOWN = 60


@dataclass(frozen=True)
class TableRequest:
    """The options of `load_life_table`."""

    sheet: str | None = None
    sex: str | None = None
    year: str | None = None
    values: str | None = None


@dataclass(frozen=True)
class ChosenSeries:
    quantity: str
    series: Series
    companions: dict[str, Series]  # The same table's other functions.
    part: str | None  # The option `sheet`, if it named a label and not a sheet.
    values: str | None  # That option, which may state the scale and the period of the numbers.


def wanted_sex(text: str) -> str:
    return {"m": "male", "f": "female"}.get(normalise(text)) or sex_in(text, totals=True) or text


def how_to_choose(option: str, choices: Iterable[str]) -> str:
    names = [f"'{choice}'" for choice in dict.fromkeys(choices)]
    if len(names) > _CHOICES_SHOWN:
        names[_CHOICES_SHOWN - 1 : -1] = [f"... ({len(names) - _CHOICES_SHOWN} more)"]
    return f"Choose with --{option} (`{option}:` in a model file) from: {', '.join(names)}."


def choose(found: Sequence[Series], request: TableRequest, place: Place) -> ChosenSeries:
    quantities = _candidates(found, request.values, place)
    left, usable = list(found), list(quantities)
    for option, narrow in (("sheet", _in_part), ("sex", _of_sex), ("year", _of_year)):
        wanted = getattr(request, option)
        if wanted is None or (option != "sheet" and _is_in_name(option, wanted, usable, place)):
            continue
        left = narrow(left, wanted)
        if not any(series in quantities for series in left):
            raise _not_offered(option, wanted, usable, place)
        usable = [series for series in left if series in quantities]
    best = min((quantities[series] for series in usable), key=MORTALITY.index)
    tied = [series for series in usable if quantities[series] == best]
    _refuse_ambiguity(usable, tied, place)
    chosen = tied[0]
    is_sheet = normalise(request.sheet or "") == normalise(chosen.grid.sheet or "")
    part = None if is_sheet else request.sheet
    return ChosenSeries(best, chosen, _companions(chosen, left), part, request.values)


def _candidates(found: Sequence[Series], values: str | None, place: Place) -> dict[Series, str]:
    """The series that a table could be built from, and what each is."""
    stated = {s: q for s in found if (q := s.meaning.quantity) in MORTALITY and q}
    unstated = [series for series in found if series.meaning.quantity is None]
    hinted = {s: s.hint for s in unstated if s.hint and s.hint in MORTALITY}
    if values is None:
        if stated or hinted:
            labelled = {id(series.grid) for series in stated}
            return stated | {s: q for s, q in hinted.items() if id(s.grid) not in labelled}
        if unstated:
            cause = "The file does not say if its numbers are probabilities, rates or survivors."
            raise data_error(place, cause, how_to_choose("values", ["qx", "mx", "lx"]))
        names = ", ".join(list(dict.fromkeys(f"'{series.name}'" for series in found))[:12])
        cause = f"No column holds qx, mx or lx. There are only: {names}."
        raise data_error(place, cause, _how_to_name("qx, mx or lx (with a small l)", "qx"))
    wanted = quantity_in(normalise(values))
    if wanted is None or wanted not in MORTALITY:
        raise usage_error(f"The values cannot be '{values}'.", how_to_choose("values", MORTALITY))
    named = [series for series, quantity in (stated | hinted).items() if quantity == wanted]
    if named or unstated:
        return dict.fromkeys(named or unstated, wanted)
    cause = f"No column holds {wanted}, so values '{values}' cannot be chosen."
    if stated:
        raise data_error(place, cause, how_to_choose("values", stated.values()))
    raise data_error(place, cause, _how_to_name(wanted, wanted))


def _how_to_name(names: str, example: str) -> str:
    return f"Name the right column {names}, and keep any scale, as in '{example} per 1000'."


def _tags(series: Series) -> list[str]:
    """Every label by which the user can choose a series. The last two give its position."""
    line = series.grid.lines[series.rows[0]]
    return [*series.labels, *series.titles, f"column {series.column + 1}", f"line {line}"]


def _in_part(found: list[Series], wanted: str) -> list[Series]:
    if on_sheet := [s for s in found if normalise(s.grid.sheet or "\n") == normalise(wanted) != ""]:
        return on_sheet
    parts = {normalise(part) for part in wanted.split(_JOIN)}
    return [series for series in found if parts <= set(map(normalise, _tags(series)))]


def _of_sex(found: list[Series], wanted: str) -> list[Series]:
    labelled = [s for s in found if normalise(wanted) in map(normalise, s.labels)]
    return [s for s in found if s.meaning.sex == wanted_sex(wanted)] or labelled


def _of_year(found: list[Series], wanted: str) -> list[Series]:
    """The year or period itself, or else the periods that hold the year."""
    year = year_in(wanted) or wanted
    dated = [(series, series.meaning.year) for series in found if series.meaning.year]
    exact = [series for series, period in dated if period == year]
    return exact or [s for s, p in dated if len(year) == 4 and p[:4] <= year <= p[-4:]]


def _is_in_name(option: str, wanted: str, usable: list[Series], place: Place) -> bool:
    """Whether the file's name confirms a sex or year that its content does not state."""
    stem = Path(place.file or "").stem
    if any(getattr(series.meaning, option) for series in usable):
        return False
    return sex_in(stem) == wanted_sex(wanted) if option == "sex" else year_in(stem) == wanted


def _not_offered(option: str, wanted: str, usable: list[Series], place: Place) -> DataError:
    if option == "sheet":
        offered = [s.grid.sheet for s in usable if s.grid.sheet] or _tied_names(usable)
    else:
        offered = sorted({value for series in usable if (value := getattr(series.meaning, option))})
    if offered:
        cause = f"There is no life table for {option} '{wanted}'."
        return data_error(place, cause, how_to_choose(option, offered))
    cause = f"The file names no {option}, so {option} '{wanted}' cannot be chosen."
    return data_error(place, cause, f"Leave out --{option} (`{option}:` in a model file).")


def _refuse_ambiguity(usable: list[Series], tied: list[Series], place: Place) -> None:
    faults = Faults()
    sheets = _grouped(usable, lambda series: series.grid.sheet)
    for option, plural in (("sex", "sexes"), ("year", "years")):
        stated = {series: value for series in usable if (value := getattr(series.meaning, option))}
        if any(len({stated[s] for s in sheet if s in stated}) > 1 for sheet in sheets):
            choices = how_to_choose(option, sorted(set(stated.values())))
            faults.add(place, f"There are tables for several {plural}.", choices)
    if len(sheets) > 1:
        choices = how_to_choose("sheet", (str(sheet[0].grid.sheet) for sheet in sheets))
        faults.add(place, "Several sheets hold life tables.", choices)
    elif parts := _tied_names(tied) or (_names(tied) if tied[1:] and not faults.found else []):
        faults.add(place, "Several tables or columns fit.", how_to_choose("sheet", parts))
    faults.raise_any(DataError)


def _grouped(found: Iterable[Series], key: Callable[[Series], object]) -> list[list[Series]]:
    groups = defaultdict(list)
    for series in found:
        groups[key(series)].append(series)
    return list(groups.values())


def _tied_names(found: list[Series]) -> list[str]:
    """Names for the series that sex, year and quantity do not tell apart."""
    largest = max(_grouped(found, lambda series: series.meaning), key=len)
    return _names(largest) if largest[1:] else []


def _names(tied: list[Series]) -> list[str]:
    """A name for each series: a unique label, or else a unique set of labels, or its position."""
    counts = Counter(tag for series in tied for tag in set(_tags(series)))
    labels = [
        [tag for tag in dict.fromkeys(_tags(series)[:-2]) if counts[tag] < len(tied)]
        for series in tied
    ]
    repeats = Counter(map(tuple, labels))
    names = []
    for series, tags in zip(tied, labels, strict=True):
        position = [tag for tag in _tags(series)[-2:] if counts[tag] < len(tied)]
        own = [tag for tag in tags if counts[tag] == 1][:1]
        names.append(_JOIN.join(own or (tags if tags and repeats[tuple(tags)] == 1 else position)))
    return names


def _companions(chosen: Series, left: list[Series]) -> dict[str, Series]:
    """The same table's other life-table functions, by quantity, where the match is clear."""

    def closeness(series: Series) -> tuple[bool, int]:
        return series.rows is chosen.rows, len(set(series.labels) & set(chosen.labels))

    related = [s for s in left if s.grid is chosen.grid and s.meaning[:2] == chosen.meaning[:2]]
    companions = {}
    for quantity in (*MORTALITY, "ex"):
        same = [s for s in related if s.meaning.quantity == quantity and s is not chosen]
        same.sort(key=closeness, reverse=True)
        if same and (not same[1:] or closeness(same[0]) > closeness(same[1])):
            companions[quantity] = same[0]
    return companions
