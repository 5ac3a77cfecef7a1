"""What would change the decision, in words, tables and figures, for reports and commands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from stpsa.analysis.sensitivity.comparison import can_weigh
from stpsa.analysis.sensitivity.thresholds import thresholds
from stpsa.analysis.sensitivity.tornado import tornado
from stpsa.errors import StpsaError
from stpsa.model import Model, bound_model_of
from stpsa.report.formatting import listing, number, quoted, span
from stpsa.report.page import Picture, Section
from stpsa.report.plots.sensitivity import plot_tornado
from stpsa.report.plots.thresholds import plot_thresholds
from stpsa.report.tables import DisplayTable, document

if TYPE_CHECKING:
    import pandas as pd

_NAMED, _TOLD = 6, 3


def _some(names: Sequence[str]) -> str:
    more = [f"{len(names) - _NAMED} more"] if len(names) > _NAMED else []
    return listing([*names[:_NAMED], *more])


def tornado_section(table: pd.DataFrame) -> Section:
    about, text = table.attrs, []
    pair = f"Incremental {about['measure']} of '{about['strategy']}' over '{about['comparator']}'"
    if cut := list(table.index[table["cut"]]):
        text.append(f"The range of {_some(cut)} is cut to where the model is valid.")
    if about["left_out"]:
        text.append(f"Left out, for want of a range or a distribution: {_some(about['left_out'])}.")
    if table.empty:
        return Section("Tornado", text)
    text.insert(0, f"{pair} is {number(about['increment'])} in the base case.")
    headings = {"parameter": "Parameter", "low": "From", "high": "To", "least": "Least"}
    headings |= {"most": "Most", "threshold": "Threshold"}
    figure = Picture("tornado", "One parameter at a time.", partial(plot_tornado, table))
    return Section("Tornado", text, [DisplayTable("tornado", pair, table, headings)], [figure])


def threshold_section(table: pd.DataFrame) -> Section:
    searched, best = table.attrs["searched"], table.attrs["best_throughout"]
    without = [word for word in searched if word not in table.index]
    text = []
    if len(searched) == 1:
        [(word, (low, high))] = searched.items()
        text.append(f"Searched: {word} from {span(low, high)}.")
        if without and best[word]:
            names = quoted(best[word])
            verb = "is" if len(best[word]) == 1 else "are equally"
            text.append(f"There is no threshold: {names} {verb} best throughout.")
    elif steady := [word for word in without if best[word]]:
        winners = _some(list(dict.fromkeys(f"'{best[word][0]}'" for word in steady)))
        spans = [f"{w} ({span(*searched[w])})" for w in steady]
        text.append(f"There is no threshold in {_some(spans)}. Best throughout: {winners}.")
    elif not searched:
        text.append("The model has no parameter that can have a threshold.")
    if parted := [word for word in without if not best[word]]:
        text.append(f"With {_some(parted)}, the best changes across values that are invalid.")
    if table.empty:
        return Section("Thresholds", text)
    headings = {"parameter": "Parameter", "base": "Base case", "value": "Threshold"}
    headings |= {"below": "Best below", "above": "Best above", "distance": "SDs away"}
    headings |= {"jump": "At a jump"} if table["jump"].any() else {}
    shown = DisplayTable("thresholds", "Where the best strategy changes", table, headings)
    caption = "How far each parameter is from changing the decision."
    figure = Picture("thresholds", caption, partial(plot_thresholds, table))
    return Section("Thresholds", text, [shown], [figure])


def _change(word: str, row: Mapping[Any, Any]) -> str:
    rises = row["value"] >= row["base"]
    verb, winner = ("rose", row["above"]) if rises else ("fell", row["below"])
    return f"{word} {verb} from {number(row['base'])} past {number(row['value'])} (to '{winner}')"


def _what_would_change(bars: pd.DataFrame, found: pd.DataFrame) -> list[str]:
    best, sentences = bars.attrs["strategy"], []
    # A range that leaves out the base case may hold thresholds between two other strategies.
    leaving = found[found["below"].where(found["value"] >= found["base"], found["above"]) == best]
    nearest = leaving[~leaving.index.duplicated()].head(_TOLD).to_dict("index")
    if changes := [_change(str(word), row) for word, row in nearest.items()]:
        sentences.append(
            f"With all else at the base case, the choice would change from '{best}' "
            f"if {', or if '.join(changes)}."
        )
    if reversing := list(bars.index[bars["reverses"]]):
        subject = _some(reversing) + (" can each" if len(reversing) > 1 else " can")
        sentences.append(f"Within its plausible range, {subject} overturn '{best}'.")
    elif not bars.empty:
        sentences.append(f"No one parameter overturns '{best}' within its plausible range.")
    elif (steady := found.attrs["best_throughout"]) and all(best in s for s in steady.values()):
        sentences.append(f"No one parameter overturns '{best}' within the ranges searched.")
    return sentences


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A report's share of all this: sentences for its conclusion, sections and JSON keys."""

    sentences: Sequence[str] = ()
    sections: Sequence[Section] = ()
    results: Mapping[str, Any] = field(default_factory=dict)


def sensitivity(model: Model) -> Sensitivity:
    """Nothing where there is no choice, no parameter or no way to rank the strategies."""
    if len(model.strategies) < 2 or not model.base_case or not can_weigh(bound_model_of(model)):
        return Sensitivity()
    try:
        bars, found = tornado(model), thresholds(model)
    except StpsaError as error:  # Such as too many policies; the rest of the report stands.
        return Sensitivity(sections=[Section("Tornado and thresholds", [f"Left out. {error}"])])
    listed = document(found, "thresholds")
    del listed["strategies"]  # The report has its own.
    return Sensitivity(
        _what_would_change(bars, found),
        [tornado_section(bars), threshold_section(found)],
        {"tornado": document(bars, "bars"), **listed},
    )
