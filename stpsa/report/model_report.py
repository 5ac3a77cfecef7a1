"""The whole job: solve a model, run its PSA, and write the report with its files."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stpsa.analysis.base_case.solution import Solution, solve
from stpsa.analysis.cea.storage import versions
from stpsa.analysis.cea.wtp import checked_wtp
from stpsa.analysis.psa.monte_carlo import psa
from stpsa.lint.notices import warns_of_model
from stpsa.report.export import psa_results
from stpsa.report.export.files import Content, checked_folder, csv_files, json_bytes, write_files
from stpsa.report.export.workbook import workbook_bytes
from stpsa.report.formatting import draw_count
from stpsa.report.page import Section, render_page
from stpsa.report.sections.conclusion import Conclusion, conclusion
from stpsa.report.sections.diagram import structure
from stpsa.report.sections.model import assumptions, course, fitted_mortality, inputs
from stpsa.report.sections.results import cost_effectiveness, outcomes, uncertainty
from stpsa.report.sections.sensitivity import Sensitivity, sensitivity
from stpsa.report.sections.voi import ranked, ranking
from stpsa.report.tables import records
from stpsa.runtime.execution.blocks import Progress
from stpsa.runtime.execution.checkpoints import until_finished

if TYPE_CHECKING:
    import pandas as pd

    from stpsa.analysis.cea.draws import Draws
    from stpsa.model import Model

_OUR_EXTRAS = re.compile(r"tables/[\w-]+\.csv|figures/[\w-]+\.svg")


@dataclass(frozen=True, eq=False)
class Report:
    """What `write_report` found, and where it wrote the page."""

    findings: Conclusion
    solution: Solution
    draws: Draws
    path: Path
    sensitivity: Sensitivity
    evppi: pd.DataFrame | None
    wtp: Sequence[float] | None

    @property
    def conclusion(self) -> list[str]:
        """Plain sentences, the decision first."""
        return self.findings.sentences

    def to_dict(self) -> dict[str, Any]:
        """The keys of `Draws.to_dict`, with the conclusion, assumptions and other analyses."""
        model = self.solution.model
        return psa_results.stamped(self.draws.to_dict(self.wtp)) | {
            **({} if self.evppi is None else {"evppi": records(self.evppi)}),
            "name": model.name,
            "conclusion": self.conclusion,
            "assumptions": model.assumptions(),
            "base_case": self.solution.to_dict(),
            **self.sensitivity.results,
        }


@warns_of_model
def write_report(
    model: Model,
    out: str | Path,
    *,
    draws: int = 10_000,
    seed: int = 0,
    sampling: str = "random",
    wtp: Sequence[float] | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Report:
    """Write report.html, results.json, results.xlsx, draws.nc, tables/ and figures/ into `out`.

    There is a table for each value of `wtp`. The decision is made at the model's own value if that
    is among them, and otherwise at the first. `progress` is called with (task, done, total).
    A failure leaves the folder's last report whole, and other files in it are left alone. The
    PSA runs on a Dask `scheduler` if one is given, and goes on where it was if it is stopped.
    """
    folder = checked_folder(out)
    if wtp is not None:
        wtp = checked_wtp(wtp).tolist()
        if model.willingness_to_pay not in wtp:
            model = model.with_willingness_to_pay(wtp[0])
    solution = solve(model)
    with until_finished(folder, "run") as kept:
        result = psa(
            model,
            draws=draws,
            seed=seed,
            sampling=sampling,
            scheduler=scheduler,
            checkpoints=kept,
            progress=progress,
        )
        found = sensitivity(model)
        findings = conclusion(solution, result, by_parameters=found.sentences)
        page = folder / psa_results.PAGE
        report = Report(findings, solution, result, page, found, ranked(result), wtp)
        _write(report, _sections(report), progress)
    return report


def _sections(report: Report) -> list[Section]:
    solution, draws = report.solution, report.draws
    stated = [] if draws.willingness_to_pay is None else [draws.willingness_to_pay]
    totals = outcomes(solution, draws)
    illustrated = [*report.sensitivity.sections, ranking(draws, report.evppi)]
    leading, details = ([], [totals]) if draws.has_trade_off else ([totals], [])
    details += [
        course(solution),
        fitted_mortality(solution),
        structure(solution.model),
        inputs(solution.model, draws),
    ]
    return [
        *report.findings.sections(),
        cost_effectiveness(solution, draws),
        *leading,
        uncertainty(draws, report.wtp or stated),
        *map(_with_tables_folded, illustrated),
        assumptions(solution.model, draws),
        *(replace(part, is_folded=True) for part in details),
    ]


def _with_tables_folded(part: Section) -> Section:
    return replace(part, tables=[replace(table, is_folded=True) for table in part.tables])


def _write(report: Report, parts: Sequence[Section], progress: Progress | None) -> None:
    draws, folder = report.draws, report.path.parent
    extras = {f"figures/{d.name}.svg": d.svg for part in parts for d in part.drawings}
    figures = [figure for part in parts for figure in part.figures]
    for done, figure in enumerate(figures, 1):
        extras[f"figures/{figure.name}.svg"] = figure.svg
        if progress:
            progress("Figures", done, len(figures))
    tables = {table.name: table.data for part in parts for table in part.tables}
    curves = psa_results.curve_tables(draws, None)
    extras |= csv_files(tables | curves)
    software = ", ".join(f"{name} {version}" for name, version in versions().items())
    footer = f"{draw_count(len(draws))} from seed {draws.seed}. Computed with {software}."
    title = report.solution.model.name or "Report"
    page = render_page(title, parts, footer=footer)
    files: dict[str, Content] = {
        psa_results.PAGE: page.encode(),
        psa_results.RESULTS: json_bytes(report.to_dict() | {"files": list(extras)}),
        "draws.nc": draws.save,
        "results.xlsx": workbook_bytes(
            title, [p for p in parts if not p.drawings], curves, footer=footer
        ),
        **extras,
    }
    outdated = _earlier_extras(folder) - set(extras)
    write_files(folder, files)
    for name in outdated:  # Such as the figure of a strategy that has since been dropped.
        with suppress(OSError):
            (folder / name).unlink()


def _earlier_extras(folder: Path) -> set[str]:
    """The tables and figures that the folder's last report lists as its own."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / psa_results.RESULTS).read_bytes())["files"]
        return {name for name in listed if _OUR_EXTRAS.fullmatch(name)}
    return set()
