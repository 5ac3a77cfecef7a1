"""Reading costs and effects computed elsewhere: means, or draws paired by their labels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from stpsa.errors import DataError, Fault, Faults, Place, data_error, usage_error, warn
from stpsa.io.error_values import is_error
from stpsa.io.grid import Grid
from stpsa.io.numbers import is_number
from stpsa.io.results import vocabulary as vocab
from stpsa.io.results.direction import is_harm, stated_harm
from stpsa.io.results.faults import no_column, unrecognised
from stpsa.io.results.layout import (
    NAME_MARK,
    Wanted,
    find_layout,
    is_serial,
    wanted_outcomes,
    wide_columns,
)
from stpsa.io.results.outcome_names import CURRENCY_SIGNS, EFFECT, QALY, OutcomeKind, guess_kind
from stpsa.io.results.strategies import check_rows, wide_strategies
from stpsa.io.table import Table

_MAX_FAULTS = 10
_PARAMETER = re.compile(r"(?:p|pr|prob|probability|r|rate|rr|hr|or)\b")
_MULTIPLE = re.compile(r"000|thousand|million|[$€£] ?[km]\b", re.IGNORECASE)


@dataclass(frozen=True)
class ImportedResults:
    """The contents of a table of results. Means count as one draw; parameters are [draw]."""

    strategies: tuple[str, ...]
    outcomes: dict[str, np.ndarray]
    """Outcome -> [strategy, draw]: the cost, then the effect, then any others. Where the cost or
    the effect is lacking, there are no others."""
    units: dict[str, str]
    parameters: dict[str, np.ndarray]
    has_draws: bool
    harm: str | None = None
    """The effect's name, if less of it is better."""


def read_results(grid: Grid, *, cost: str | None, effect: str | None) -> ImportedResults:
    """`cost` and `effect` choose columns in place of the usual names, or are 'none'."""
    if not (asked := wanted_outcomes(grid, cost, effect)):
        raise usage_error("With no cost and no effect, there is nothing to compare.", "Name one.")
    layout = find_layout(grid, cost=cost, effect=effect)
    if layout is None:
        raise unrecognised(grid, asked)
    header, place = layout.grid.rows[0], layout.grid.place(0)
    table = Table(layout.grid, required=[h for h in header if h and header.count(h) == 1])
    if layout.strategy is None:
        found, unread = _read_wide(table, place, layout.wanted)
    else:
        found, unread = _read_long(table, place, layout.strategy, layout.wanted)
    # A column of an unknown name may be the outcome that seems to be lacking.
    for lacking in asked.keys() - layout.wanted.keys():
        if unread:
            raise no_column(place, header, [lacking], unread=unread)
    return found


def _only(role: str, found: Sequence[str], place: Place) -> str:
    if len(found) > 1:
        option = f", or choose with --{role}" if role in vocab.OUTCOMES else ""
        cause = f"Both '{found[0]}' and '{found[1]}' could be the {role}."
        raise data_error(place, cause, f"Rename or remove one{option}.")
    return found[0]


def _column(table: Table, place: Place, role: str, chosen: str | None) -> str:
    heading = _only(role, vocab.columns_for(role, table.headers, chosen), place)
    if chosen is None and (others := vocab.passed_over(role, table.headers)):
        cause = f"'{heading}' is taken for the {role}, though '{others[0]}' could be it."
        warn(Fault(place, cause, f"Choose one with --{role}."))
    return heading


def _filled(table: Table, heading: str) -> list[str]:
    cells = table.texts(heading)
    if "" in cells:
        place = table.place(cells.index("")).inside(heading)
        raise data_error(place, "The cell is empty.", "Fill it in, or remove the row.")
    return cells


def _draw_labels(table: Table, place: Place, strategy: str = "") -> tuple[list[str], list[str]]:
    """The columns that label the draws, and each row's label. There may be none."""
    if not (found := vocab.columns_for("draw", [h for h in table.headers if h != strategy])):
        return [], []
    used = [*vocab.columns_for("chain", table.headers), _only("draw", found, place)]
    for row, label in enumerate(table.texts(used[-1])):
        if not label.isdecimal() and vocab.is_qualifier(label):
            cause = f"The row '{label}' sums up the others, and is no draw."
            raise data_error(table.place(row), cause, "Remove it.")
    columns = ([re.sub(r"(?<=\d)\.0+$", "", c) for c in _filled(table, name)] for name in used)
    return used, ["/".join(parts) for parts in zip(*columns, strict=True)]


def _in_order(labels: Iterable[str]) -> list[str]:
    """Sort the labels, numbers by size, so that results do not depend on the order of rows."""
    return sorted(set(labels), key=lambda label: (len(label), label))


def _pair_rows(table: Table, strategies: Sequence[str], labels: Sequence[str]) -> np.ndarray:
    """The table's row for each [strategy, draw]. A repeated or missing pair is an error."""
    faults, rows = Faults(), dict[tuple[str, str], int]()
    for row, (name, label) in enumerate(zip(strategies, labels, strict=True)):
        first = rows.setdefault((name, label), row)
        if first != row and len(faults.found) < _MAX_FAULTS:
            what = " of ".join(filter(None, [label and f"Draw {label}", name and f"'{name}'"]))
            hint = "If the rows are draws, add a column 'draw' to say which belong together."
            remedy = "Keep one, or correct the label." if label else f"Keep one. {hint}"
            cause = f"{what} is also on line {table.place(first).line}."
            faults.add(table.place(row), cause, remedy)
    order, draws = dict.fromkeys(strategies), _in_order(labels)
    gaps = ((name, label) for name in order for label in draws if (name, label) not in rows)
    for name, label in islice(gaps, _MAX_FAULTS):
        remedy = "Every draw needs every strategy: add the row, or check the spelling."
        cause = f"Draw {label} has no row for '{name}'."
        faults.add(table.place(labels.index(label)), cause, remedy)
    faults.raise_any(DataError)
    return np.array([[rows[name, label] for label in draws] for name in order])


def _read_long(
    table: Table, place: Place, strategy: str, wanted: Wanted
) -> tuple[ImportedResults, list[str]]:
    """A long table's results, and the unused columns that could be a missing outcome."""
    chosen = {role: _column(table, place, role, name) for role, name in wanted.items()}
    # A no-break space or a line break must not make two strategies of one.
    cells = (re.sub(r"\s", " ", cell) for cell in _filled(table, strategy))
    strategies = [vocab.as_typed(cell.removeprefix(NAME_MARK)) for cell in cells]
    used, labels = _draw_labels(table, place, strategy)
    numbered = used and vocab.words(used[-1]) in ("id", "index")
    if not used or (numbered and len(set(strategies)) == len(table)):
        labels = [""] * len(table)
    rows = _pair_rows(table, strategies, labels)
    columns = _numbers(table, {role: [heading] for role, heading in chosen.items()})
    check_rows(table, strategies, columns[0])
    stated = [table.texts(h)[0] if table.has(h) else "" for h in vocab.UNIT_COLUMNS]
    # What is said of the column 'effect' does not hold for another that the user chose.
    is_described = not table.has("effect") or chosen.get("effect", "").casefold() == "effect"
    stated[1] *= is_described
    costs = [chosen["cost"]] if "cost" in chosen else []
    units = _units(table, place, costs, chosen, [vocab.as_typed(unit) for unit in stated])
    outcomes = {name: column[rows] for name, column in zip(units, columns, strict=True)}
    taken = {strategy, *chosen.values(), *used, *vocab.UNIT_COLUMNS, vocab.ROLE_COLUMN}
    others = [h for h in table.headers if h not in taken]
    parameters = {}
    for heading, column in _extra_columns(table, others if labels[0] else []).items():
        values, name = column[rows], _unprefixed(heading)
        if not (heading.startswith(vocab.OUTCOME) or np.ptp(values, axis=0).any()):
            parameters[name] = values[0]
        elif len(wanted) == 2:
            outcomes[heading if name in outcomes else name] = values
    unread = [h for h in _may_be_lacking(table, others, wanted) if _differs(table, h, rows)]
    order = tuple(dict.fromkeys(strategies))
    results = ImportedResults(order, outcomes, units, parameters, bool(labels[0]))
    effect = chosen.get("effect")
    harm = stated_harm(table, effect) if effect and is_described else None
    return _with_harm(results, effect, place, stated=harm), unread


def _may_be_lacking(table: Table, headings: Sequence[str], wanted: Wanted) -> list[str]:
    """If only one outcome was found, the columns that cannot be ruled out as the other."""
    if len(wanted) == 2:
        return []
    (role,) = wanted
    lacking = "effect" if role == "cost" else "cost"

    def may_be(heading: str) -> bool:
        if heading.startswith(vocab.PARAMETER) or vocab.is_note(heading):
            return False
        if vocab.mentions(lacking, heading):
            return True
        if vocab.mentions(role, heading) or vocab.is_increment(heading):
            return False
        name = vocab.words(heading)
        if name in ("n", "id", "index", "rank", "seed") or (name and vocab.is_qualifier(heading)):
            return False
        if table.headers.count(heading) > 1 or guess_kind(heading) is not OutcomeKind.UNKNOWN:
            return True
        return any(is_error(cell) or re.search(r"\d", cell) for cell in table.cells(heading))

    return list(filter(may_be, headings))


def _differs(table: Table, heading: str, rows: np.ndarray) -> bool:
    """Whether a column differs among one draw's strategies, and so cannot be a parameter."""
    if rows.shape[1] == 1 or table.headers.count(heading) > 1:
        return True
    cells = np.array(table.cells(heading))[rows]
    return bool((cells != cells[0]).any())


def _read_wide(table: Table, place: Place, wanted: Wanted) -> tuple[ImportedResults, list[str]]:
    """A wide table's results, and the unused columns that could be a missing outcome."""
    found = wide_columns(table.headers, wanted)
    strategies = wide_strategies(table, place, found)
    chosen = {
        role: [_only(role, [heading for heading, _ in pairs[name]], place) for name in strategies]
        for role, pairs in found.items()
    }
    used, labels = _draw_labels(table, place)
    values = np.array(_numbers(table, chosen))
    rows = _pair_rows(table, [""] * len(table), labels)[0] if used else np.arange(len(table))
    cost_words = [found["cost"][name][0][1] for name in strategies if "cost" in found]
    currency = _currency(place, {vocab.split_unit(word)[1] for word in cost_words})
    written = {role: pairs[strategies[0]][0][1] for role, pairs in found.items()}
    units = _units(table, place, chosen.get("cost", []), written, [currency, ""])
    paired = set.intersection(*map(set, found.values()))
    taken = {h for pairs in found.values() for name in paired for h, _ in pairs[name]} | {*used}
    others = [h for h in table.headers if h not in taken]
    has_draws = bool(used) or len(table) > 1
    if has_draws and not used and len(strategies) == 1 and table.headers[0] in others:
        cause = f"The rows are taken for {len(table)} draws of one strategy, '{strategies[0]}'."
        warn(Fault(place, cause, f"If '{table.headers[0]}' lists strategies, name it 'strategy'."))
    extra = [h for h in others if has_draws and not _is_outcome(h, strategies)]
    parameters = {_unprefixed(h): x[rows] for h, x in _extra_columns(table, extra).items()}
    outcomes = dict(zip(units, np.split(values[:, rows], len(units)), strict=True))
    unread = _may_be_lacking(table, others, wanted)
    if has_draws:
        unread = _unlike_parameters(table, unread, strategies)
    results = ImportedResults(strategies, outcomes, units, parameters, has_draws)
    return _with_harm(results, written.get("effect"), place), unread


def _unlike_parameters(table: Table, headings: list[str], strategies: Sequence[str]) -> list[str]:
    """The headings that look like outcomes; failing that, all, if there is one per strategy."""
    first = table.headers[0]
    if headings.count(first) == 1:
        cells = table.cells(first)
        is_label = not any(map(is_number, cells)) and is_serial(first, cells)
        headings = headings[is_label:]
    pattern = "|".join(re.escape(vocab.words(name) or name.casefold()) for name in strategies)
    named = [
        h
        for h in headings
        if re.search(rf"(?<![a-z])(?:{pattern})\b", f"{vocab.words(h)} {h.casefold()}")
        or vocab.is_derived(h)
        or (guess_kind(h) is not OutcomeKind.UNKNOWN and not _PARAMETER.match(vocab.words(h)))
    ]
    return named or (headings if len(headings) >= len(strategies) else [])


def _with_harm(
    results: ImportedResults, heading: str | None, place: Place, *, stated: bool | None = None
) -> ImportedResults:
    """The results, with the effect under `heading` marked as a harm if it is one."""
    if heading is None:
        return results
    *_, (name, unit) = results.units.items()
    effects = results.outcomes[name]
    if unit.startswith(vocab.NEGATED):
        units = results.units | {name: unit.removeprefix(vocab.NEGATED)}
        outcomes = results.outcomes | {name: 0.0 - effects}
        return replace(results, outcomes=outcomes, units=units, harm=name)
    harm = is_harm(heading, unit, effects, place) if stated is None else stated
    return replace(results, harm=name) if harm else results


def _is_outcome(heading: str, strategies: Sequence[str]) -> bool:
    """Whether a wide table's heading is a further outcome, such as `ly_A` beside `qaly_A`."""
    rests = [heading.replace(name, "", 1) for name in strategies if name in heading]
    return any(re.fullmatch("lys?|life years?", vocab.words(rest)) for rest in rests)


def _unprefixed(heading: str) -> str:
    return vocab.as_typed(re.sub(f"^(?:{vocab.PARAMETER}|{vocab.OUTCOME})", "", heading))


def _numbers(table: Table, chosen: dict[str, list[str]]) -> list[np.ndarray]:
    """The columns of each outcome in turn."""
    faults, columns = Faults(), []
    for role, headings in chosen.items():
        for heading in headings:
            is_money = role == "cost" and not _MULTIPLE.search(heading)
            with faults.gathering():
                columns.append(table.numbers(heading, kind="amount" if is_money else None))
    faults.raise_any(DataError)
    return columns


def _extra_columns(table: Table, headings: Sequence[str]) -> dict[str, np.ndarray]:
    """The other numeric columns. A bad one is left out with a warning, as it is optional."""
    columns = {}
    for heading in headings:
        marked = heading.startswith((vocab.PARAMETER, vocab.OUTCOME))
        if not marked and (vocab.is_derived(heading) or vocab.columns_for("draw", [heading])):
            continue
        if table.headers.count(heading) > 1 or is_error(heading):
            continue
        try:
            columns[heading] = table.numbers(heading)
        except DataError as error:
            if any(map(is_number, table.cells(heading))):
                fault = error.faults[0]
                warn(Fault(fault.place, fault.cause, "The column is left out."))
    return columns


def _currency(place: Place, found: set[str]) -> str:
    if len(found := found - {""}) > 1:
        cause = f"The costs are in several currencies: {', '.join(sorted(found))}."
        raise data_error(place, cause, "Convert them to one.")
    return "".join(found)


def _units(
    table: Table, place: Place, costs: Sequence[str], written: dict[str, str], stated: Sequence[str]
) -> dict[str, str]:
    """The names of the cost and of the effect, each with its unit."""
    cells = "".join(cell for heading in costs for cell in table.texts(heading))
    currency = stated[0] or vocab.split_unit(written.get("cost", ""))[1]
    sign = _currency(place, {sign for sign in CURRENCY_SIGNS if sign in cells + currency})
    if _MULTIPLE.search(currency) and len(written) == 2:
        warn(Fault(place, f"Costs are in '{currency}'.", "Give the willingness to pay in it too."))
    units = {"cost": currency or sign} if "cost" in written else {}
    if "effect" not in written:
        return units
    name, unit = vocab.split_unit(written["effect"])
    unit = stated[1] or unit
    if re.fullmatch(QALY, vocab.words(name)):
        name = "qaly"
    elif re.fullmatch(f"{EFFECT}|effs?|e|cost", vocab.words(name)):
        name = "effect"
    return units | {name: "" if unit == name else unit}
