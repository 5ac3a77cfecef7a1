"""The sections on the value of information: EVPPI and EVSI."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.voi.common import MIN_DRAWS
from stpsa.analysis.voi.evppi import evppi
from stpsa.report.formatting import benefit_unit, draw_count, number, ratio, ratio_unit
from stpsa.report.page import Picture, Section
from stpsa.report.plots.voi import plot_enbs, plot_evppi, plot_evsi
from stpsa.report.tables import DisplayTable

if TYPE_CHECKING:
    import pandas as pd

_TITLE = "What is worth learning"
_MAX_DRAWS = 2**15  # Enough for a ranking, and it keeps a long run's report quick.
_SE_FORMATS = dict.fromkeys(("se", "population_se"), partial(number, digits=2))


def evppi_ranking(draws: Draws) -> pd.DataFrame | None:
    """Each parameter's EVPPI by regression on a report's draws, or None if it cannot be found."""
    lacks_wtp = draws.has_trade_off and draws.willingness_to_pay is None
    if len(draws.strategies) == 1 or not draws.inputs or len(draws) < MIN_DRAWS or lacks_wtp:
        return None
    inputs = {name: row[:_MAX_DRAWS] for name, row in draws.inputs.items()}
    first = replace(draws, values=draws.values[..., :_MAX_DRAWS], inputs=inputs, decisions={})
    return evppi(first)


def ranking_section(draws: Draws, result: pd.DataFrame | None) -> Section:
    """The section on `result`, which is what `evppi_ranking` gave for these draws."""
    if result is None:
        return Section(_TITLE)
    used = draw_count(min(len(draws), _MAX_DRAWS))
    if not result["evpi"].any():
        text = f"One strategy is best in all {used}, so no parameter has a value."
        return Section(_TITLE, [text])
    section = evppi_section(result.drop(columns="method"))
    notes = [f"These come from regression on {used}; stpsa evppi is more exact."]
    if draws.decisions:
        notes.append("Decisions inside a strategy are held fixed; --policies frees them.")
    return replace(section, text=[*section.text, " ".join(notes)])


def evppi_section(result: pd.DataFrame) -> Section:
    text = (
        "The expected value of partial perfect information (EVPPI) is what learning some "
        "parameters exactly would be worth, before the decision. The values do not add up."
    )
    plot = Picture("evppi", "The greatest values, with 95% errors.", partial(plot_evppi, result))
    table = _table(result, "evppi", {"parameters": "Parameters"}, {"method": "Method"})
    return Section(_TITLE, [text, *_notes(result, "evppi")], [table], [plot])


def evsi_section(result: pd.DataFrame) -> Section:
    text = [
        "The expected value of sample information (EVSI) is what a study's results would be "
        "worth, before the decision.",
        *_notes(result, "evsi"),
    ]
    tables = [_table(result, "evsi", {"size": "Size", "patients": "Patients"}, {})]
    figures = [Picture("evsi", "Value by size, with 95% errors.", partial(plot_evsi, result))]
    if "enbs" in result:
        units = result.attrs["units"]
        rows = result.assign(best=result["best"].map({True: "best", False: ""}))
        headings = {"size": "Size", **_wtp_heading(result), "study_cost": "Study's cost"}
        headings |= {"enbs": "Net benefit", "population_se": "SE", "best": "Choice"}
        caption = f"Net benefit of sampling ({benefit_unit(units)})"
        tables.append(DisplayTable("enbs", caption, rows, headings, _SE_FORMATS))
        figures.append(Picture("enbs", f"{caption}.", partial(plot_enbs, result)))
        if not result["best"].any():
            text.append("At none of these sizes is the study worth its cost.")
    return Section("What a study is worth", text, tables, figures)


def _notes(result: pd.DataFrame, measure: str) -> Iterator[str]:
    if (people := result.attrs["people"]) is not None:
        yield f"The population counts as {number(people)} people."
    if ((result[measure] == 0) & (result["se"] == 0)).any():
        yield "Where a value and its SE are 0, no draw changed the choice, though a rarer one may."


def _wtp_heading(result: pd.DataFrame) -> dict[str, str]:
    if "wtp" in result and result["wtp"].nunique() > 1:
        return {"wtp": f"Willingness to pay ({ratio_unit(result.attrs['units'])})"}
    return {}


def _table(
    result: pd.DataFrame, measure: str, first: dict[str, str], last: dict[str, str]
) -> DisplayTable:
    units, by_wtp = result.attrs["units"], _wtp_heading(result)
    caption = f"{measure.upper()} ({benefit_unit(units)})"
    if "wtp" in result and not by_wtp:
        caption += f" at {ratio(result['wtp'].iloc[0], units)}"
    others = {measure: "Per person", "se": "SE", "evpi": "EVPI"}
    others |= {f"population_{measure}": "Population", "population_se": "SE", **last}
    headings = first | by_wtp | {key: text for key, text in others.items() if key in result}
    return DisplayTable(measure, caption, result, headings, _SE_FORMATS)
