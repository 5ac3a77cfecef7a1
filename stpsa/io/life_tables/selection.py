"""Picking one table among a file's series. What is left open is an error that lists the choices."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from stpsa.errors import DataError, Faults, Place, data_error, usage_error
from stpsa.io.life_tables.series import Series
from stpsa.io.life_tables.vocabulary import MORTALITY, plain, quantity_in, sex_in, year_in

_JOINT = " | "
_CHOICES_SHOWN = 60


@dataclass(frozen=True)
class Request:
    sheet: str | None = None
    sex: str | None = None
    year: str | None = None
    values: str | None = None


@dataclass(frozen=True)
class Choice:
    quantity: str
    series: Series
    companions: dict[str, Series]  # The same table's other functions.
    part: str | None  # What picked it, where that was not a sheet's name.


def wanted_sex(text: str) -> str:
    return {"m": "male", "f": "female"}.get(plain(text)) or sex_in(text, totals=True) or text


def how_to_choose(option: str, choices: Iterable[str]) -> str:
    names = [f"'{choice}'" for choice in dict.fromkeys(choices)]
    if len(names) > _CHOICES_SHOWN:
        names[_CHOICES_SHOWN - 1 : -1] = [f"... ({len(names) - _CHOICES_SHOWN} more)"]
    return f"Choose with --{option} (`{option}:` in a model file) from: {', '.join(names)}."


def choose(found: Sequence[Series], request: Request, place: Place) -> Choice:
    quantities = _candidates(found, request.values, place)
    left, fit = list(found), list(quantities)
    for option, narrow in (("sheet", _in_part), ("sex", _of_sex), ("year", _of_year)):
        wanted = getattr(request, option)
        if wanted is None or (option != "sheet" and _is_in_name(option, wanted, fit, place)):
            continue
        left = narrow(left, wanted)
        if not any(series in quantities for series in left):
            raise _not_offered(option, wanted, fit, place)
        fit = [series for series in left if series in quantities]
    best = min((quantities[series] for series in fit), key=MORTALITY.index)
    rivals = [series for series in fit if quantities[series] == best]
    _refuse_ambiguity(fit, rivals, place)
    chosen = rivals[0]
    part = None if plain(request.sheet or "") == plain(chosen.grid.sheet or "") else request.sheet
    return Choice(best, chosen, _companions(chosen, left), part)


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
    wanted = quantity_in(plain(values))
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
    """All that a series can be called by."""
    line = series.grid.lines[series.rows[0]]
    return [*series.labels, *series.titles, f"column {series.column + 1}", f"line {line}"]


def _in_part(found: list[Series], wanted: str) -> list[Series]:
    if on_sheet := [s for s in found if plain(s.grid.sheet or "\n") == plain(wanted) != ""]:
        return on_sheet
    parts = {plain(part) for part in wanted.split(_JOINT)}
    return [series for series in found if parts <= set(map(plain, _tags(series)))]


def _of_sex(found: list[Series], wanted: str) -> list[Series]:
    labelled = [s for s in found if plain(wanted) in map(plain, s.labels)]
    return [s for s in found if s.meaning.sex == wanted_sex(wanted)] or labelled


def _of_year(found: list[Series], wanted: str) -> list[Series]:
    """The year or period itself, or else the periods that hold the year."""
    year = year_in(wanted) or wanted
    dated = [(series, series.meaning.year) for series in found if series.meaning.year]
    exact = [series for series, period in dated if period == year]
    return exact or [s for s, p in dated if len(year) == 4 and p[:4] <= year <= p[-4:]]


def _is_in_name(option: str, wanted: str, fit: list[Series], place: Place) -> bool:
    """Whether the file's name confirms a sex or year that its content does not state."""
    stem = Path(place.file or "").stem
    if any(getattr(series.meaning, option) for series in fit):
        return False
    return sex_in(stem) == wanted_sex(wanted) if option == "sex" else year_in(stem) == wanted


def _not_offered(option: str, wanted: str, fit: list[Series], place: Place) -> DataError:
    if option == "sheet":
        offered = [series.grid.sheet for series in fit if series.grid.sheet] or _parts(fit)
    else:
        offered = sorted({value for series in fit if (value := getattr(series.meaning, option))})
    if offered:
        cause = f"There is no life table for {option} '{wanted}'."
        return data_error(place, cause, how_to_choose(option, offered))
    cause = f"The file names no {option}, so {option} '{wanted}' cannot be chosen."
    return data_error(place, cause, f"Leave out --{option} (`{option}:` in a model file).")


def _refuse_ambiguity(fit: list[Series], rivals: list[Series], place: Place) -> None:
    faults = Faults()
    sheets = _grouped(fit, lambda series: series.grid.sheet)
    for option, plural in (("sex", "sexes"), ("year", "years")):
        stated = {series: value for series in fit if (value := getattr(series.meaning, option))}
        if any(len({stated[s] for s in sheet if s in stated}) > 1 for sheet in sheets):
            choices = how_to_choose(option, sorted(set(stated.values())))
            faults.add(place, f"There are tables for several {plural}.", choices)
    if len(sheets) > 1:
        choices = how_to_choose("sheet", (str(sheet[0].grid.sheet) for sheet in sheets))
        faults.add(place, "Several sheets hold life tables.", choices)
    elif parts := _parts(rivals) or (_names(rivals) if rivals[1:] and not faults.found else []):
        faults.add(place, "Several tables or columns fit.", how_to_choose("sheet", parts))
    faults.raise_any(DataError)


def _grouped(found: Iterable[Series], key: Callable[[Series], object]) -> list[list[Series]]:
    groups = defaultdict(list)
    for series in found:
        groups[key(series)].append(series)
    return list(groups.values())


def _parts(found: list[Series]) -> list[str]:
    """Names for the series that sex, year and quantity do not tell apart."""
    largest = max(_grouped(found, lambda series: series.meaning), key=len)
    return _names(largest) if largest[1:] else []


def _names(rivals: list[Series]) -> list[str]:
    """For each, a label that only it has; or else those it does not share with all the others."""
    counts = Counter(tag for series in rivals for tag in set(_tags(series)))
    spoken = [
        [tag for tag in dict.fromkeys(_tags(series)[:-2]) if counts[tag] < len(rivals)]
        for series in rivals
    ]
    repeats = Counter(map(tuple, spoken))
    names = []
    for series, tags in zip(rivals, spoken, strict=True):
        position = [tag for tag in _tags(series)[-2:] if counts[tag] < len(rivals)]
        own = [tag for tag in tags if counts[tag] == 1][:1]
        names.append(_JOINT.join(own or (tags if tags and repeats[tuple(tags)] == 1 else position)))
    return names


def _companions(chosen: Series, left: list[Series]) -> dict[str, Series]:
    """For each other function, the series that plainly belongs to the same table."""

    def closeness(series: Series) -> tuple[bool, int]:
        return series.rows is chosen.rows, len(set(series.labels) & set(chosen.labels))

    kin = [s for s in left if s.grid is chosen.grid and s.meaning[:2] == chosen.meaning[:2]]
    companions = {}
    for quantity in (*MORTALITY, "ex"):
        same = [s for s in kin if s.meaning.quantity == quantity and s is not chosen]
        same.sort(key=closeness, reverse=True)
        if same and (not same[1:] or closeness(same[0]) > closeness(same[1])):
            companions[quantity] = same[0]
    return companions
