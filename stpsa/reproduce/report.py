"""Write the report of `stpsa reproduce`, as a page with plots and as Markdown without them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from stpsa.analysis.risk.attitude import survival_choice
from stpsa.analysis.risk.sensitivity import certainty_equivalents
from stpsa.report.export.files import Content, checked_folder, csv_files, write_files
from stpsa.report.page import Picture, Section, render_page
from stpsa.report.plots.incidence import plot_incidence
from stpsa.report.plots.mortality import plot_mortality
from stpsa.report.plots.risk import plot_certainty_equivalents, plot_survival_choice
from stpsa.report.tables import DisplayTable
from stpsa.reproduce.comparison import TABLE_4, Reproduction, compute_reproduction
from stpsa.reproduce.recomputed import example, figure_7, undiscounted_hip
from stpsa.survival.mixture import Mixture

_TITLE = "Published results, computed again"
_MAX_DIGITS = 9
_KEY = (
    "A value matches if ours rounds to it, or is off by one in the last digit where a reason "
    "is given; one from other software must agree to nine digits. The difference is ours less "
    "the printed value. Where we changed an input, the row says so."
)
_TABLE_4_COLUMNS = {
    "printed_stages": ("Printed n", 0),
    "stages": ("Our n", 0),
    "printed_rate": ("Printed γ", 5),
    "rate": ("Our γ", 5),
    "rate_difference": ("Difference in γ", 5),
    "printed_max_error": ("Printed error", 5),
    "max_error": ("Our error", 5),
    "max_error_difference": ("Difference in error", 5),
    "printed_life_expectancy": ("Printed n / γ", 1),
    "table_life_expectancy": ("Life expectancy", 1),
}


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def _value_tables(found: Reproduction, source: str) -> list[DisplayTable]:
    """A table for each group of a source's values. Ours has one digit more than was printed."""
    import pandas as pd

    printed = [value for values in found.printed.results.values() for value in values]
    groups: dict[str, list[list[str]]] = {}
    above = None
    for value, row in zip(printed, found.values.itertuples(), strict=True):
        if value.source == source:
            most = _MAX_DIGITS - 1 - math.floor(math.log10(abs(row.printed) or 1))
            decimals = min(len(value.text.partition(".")[2]) + 1, most)
            numbers = (_fixed(x, decimals) for x in (row.ours, row.difference))
            is_repeat = row.reason and above == (value.group, row.reason)
            reason = "As above." if is_repeat else row.reason
            cells = [value.name, value.text, *numbers, row.status, reason]
            above = value.group, row.reason
            groups.setdefault(value.group, []).append(cells)
    columns = ["Result", "Printed", "Ours", "Difference", "Status", "Reason"]
    return [
        DisplayTable("values", group, pd.DataFrame(rows, columns=columns).set_index("Result"))
        for group, rows in groups.items()
    ]


def _table_4(found: Reproduction) -> Section:
    limits, columns = found.printed.table_4, _TABLE_4_COLUMNS.items()
    text = [
        "The paper does not say which ages it fitted. Its values come out if ages over "
        f"{limits['until_age']:g} are ignored, an age that we chose because it fits best. Rows "
        "differ because our life tables are interpolated between 1980 and 1990. A row matches if "
        f"it has the printed n and an error within {limits['max_error']:g} of the printed one. It "
        f"fails if the error is further off, or n is off by more than {limits['stages']:g}.",
        *found.table_4_warnings,
    ]
    headings = {"race": "Race", "sex": "Sex", "age": "Age"}
    headings |= {key: heading for key, (heading, _) in columns} | {"status": "Status"}
    formats = {key: partial(_fixed, decimals=decimals) for key, (_, decimals) in columns}
    table = DisplayTable(
        "table_4", "Erlang(n, γ) fits to life tables", found.table_4, headings, formats
    )
    return Section(TABLE_4, text, [table])


def _sections(found: Reproduction) -> list[Section]:
    summary = found.summary().rename(columns=str.title).rename_axis("Source")
    text = [found.verdict, *found.failures, _KEY]
    first, *others = (
        Section(source, about, _value_tables(found, source))
        for source, about in found.printed.about.items()
    )
    opening = Section("Summary", text, [DisplayTable("summary", "Values by source", summary)])
    return [opening, first, _table_4(found), *others]


def _figure(year: int, number: int, caption: str, plot: Callable[..., Any], result: Any) -> Picture:
    name = f"{year}-figure-{number}"
    return Picture(name, f"{year}, figure {number}: {caption}.", partial(plot, result))


def _figures() -> list[Picture]:
    erlang = "the printed Erlang(5, 0.1068) for a white woman of 40"
    hazard = "the weekly hazard of two groups at the constant rates 1.6 and 0.5"
    choice = survival_choice(0.18)
    simple_hip = certainty_equivalents(example("hip_risk"), range=(0.05, 0.6))
    full_hip = certainty_equivalents(undiscounted_hip())
    return [
        _figure(1992, 7, erlang, plot_mortality, figure_7()),
        _figure(1992, 11, hazard, plot_incidence, Mixture([0.9091, 0.0909], [1.6, 0.5])),
        _figure(1997, 6, "the choice that measures risk attitude", plot_survival_choice, choice),
        _figure(1997, 8, "the simplified hip decision", plot_certainty_equivalents, simple_hip),
        _figure(1997, 11, "the full hip model, undiscounted", plot_certainty_equivalents, full_hip),
    ]


def _markdown(sections: Sequence[Section]) -> str:
    blocks = [
        f"# {_TITLE}",
        "Written by `stpsa reproduce`, which also draws the papers' plots in `reproduction.html`.",
    ]
    for section in sections:
        blocks += [f"## {section.title}", *section.text]
        for table in section.tables:
            columns = [[each.heading, "---", *each.cells] for each in table.columns()]
            lines = (f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
            blocks += [f"### {table.caption}", "\n".join(lines)]
    return "\n\n".join(blocks) + "\n"


def reproduce(out: str | Path) -> Reproduction:
    """Compute the published results again. `failures` lists any that should match and do not.

    The folder `out` receives reproduction.html, reproduction.md, the figures, and tables as CSV.
    """
    folder = checked_folder(out)
    found = compute_reproduction()
    sections, figures = _sections(found), _figures()
    plots = Section("The papers' plots, drawn again", figures=figures)
    files: dict[str, Content] = {
        "reproduction.html": render_page(_TITLE, [sections[0], plots, *sections[1:]]).encode(),
        "reproduction.md": _markdown(sections).encode(),
        **{figure.file: figure.svg for figure in figures},
        **csv_files({"values": found.values, "table_4": found.table_4}),
    }
    write_files(folder, files)
    return found
