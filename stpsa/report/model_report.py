"""Solve a model, run its sensitivity analyses, and write the full report with its files."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stpsa.analysis.base_case.solution import Solution, solve
from stpsa.analysis.cea.wtp import checked_wtp
from stpsa.analysis.psa.monte_carlo import psa
from stpsa.analysis.psa.runner import with_progress
from stpsa.model import warns_of_model
from stpsa.report.export import psa_results
from stpsa.report.export.files import Content, checked_folder, csv_files, json_bytes, write_files
from stpsa.report.export.workbook import workbook_bytes
from stpsa.report.formatting import draw_count
from stpsa.report.page import Section, render_page
from stpsa.report.sections.conclusion import Conclusion, conclusion
from stpsa.report.sections.diagram import diagram_section
from stpsa.report.sections.model import (
    assumptions_section,
    cohort_section,
    inputs_section,
    mortality_section,
)
from stpsa.report.sections.results import icer_section, outcomes_section, uncertainty_section
from stpsa.report.sections.sensitivity import SensitivitySummary, sensitivity_summary
from stpsa.report.sections.voi import evppi_ranking, ranking_section
from stpsa.report.tables import records
from stpsa.runtime.execution.checkpoints import until_finished
from stpsa.runtime.execution.tasks import Progress
from stpsa.runtime.execution.versions import versions

if TYPE_CHECKING:
    import pandas as pd

    from stpsa.analysis.cea.draws import Draws
    from stpsa.model import Model

_TABLE_OR_FIGURE = re.compile(r"tables/[\w-]+\.csv|figures/[\w-]+\.svg")


@dataclass(frozen=True, eq=False)
class Report:
    """What `write_report` found, and where it wrote the page.

    Attributes
    ----------
    findings : Conclusion
        The conclusion in two lists of sentences: `decision` and `changes`.
    solution : Solution
        The base case.
    draws : Draws
        The probabilistic sensitivity analysis.
    path : Path
        The path of report.html.
    sensitivity : object
        The deterministic sensitivity analysis as the report shows it: its `sentences`, the page's
        `sections`, and the `results` that `to_dict` includes. For tables, call `tornado` and
        `thresholds`.
    evppi : pandas.DataFrame or None
        The result of `evppi` for each parameter, by regression on at most 32,768 of the draws. None
        if there is one strategy, no uncertain parameter or too few draws, or if a willingness to
        pay is needed and none is stated.
    wtp : list of float or None
        The willingness-to-pay values that were asked for, if any.
    """

    findings: Conclusion
    solution: Solution
    draws: Draws
    path: Path
    sensitivity: SensitivitySummary
    evppi: pd.DataFrame | None
    wtp: Sequence[float] | None

    def __repr__(self) -> str:
        return "\n".join([f"Report in {self.path}", *self.conclusion])

    @property
    def conclusion(self) -> list[str]:
        """The conclusion as a list of plain sentences, with the decision first."""
        return self.findings.sentences

    def to_dict(self) -> dict[str, Any]:
        """Give the results as strict JSON, as in results.json but without its list of `files`.

        Returns
        -------
        dict
            The keys of `Draws.to_dict`, with `format`, `versions`, `name`, `conclusion`,
            `assumptions` and `base_case` (from `Solution.to_dict`). Where they apply to the model,
            also `evppi`, `tornado`, `thresholds`, `searched` and `best_throughout`.
        """
        model = self.solution.model
        return psa_results.with_versions(self.draws.to_dict(self.wtp)) | {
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
    """Run the whole analysis of a model and write its report, as `stpsa run` does.

    This solves the base case, runs the probabilistic sensitivity analysis (PSA), finds the tornado
    and the thresholds, and ranks the parameters by EVPPI. A failure leaves the folder's last report
    whole, and other files in it are left alone. A long PSA that is interrupted resumes when the
    same call is repeated.

    Parameters
    ----------
    model : Model
        The model to analyse.
    out : str or Path
        The folder, which is made if need be. It receives report.html, results.json, results.xlsx,
        draws.nc, tables/ and figures/.
    draws : int, default 10_000
        The number of draws in the PSA.
    seed : int, default 0
        The seed of the random numbers.
    sampling : {"random", "sobol"}, default "random"
        Independent draws, or scrambled Sobol points (quasi-Monte Carlo).
    wtp : sequence of float, optional
        Willingness-to-pay values, each of which gets a table of net benefit. The decision is made
        at the model's own value if that is among them, and otherwise at the first. By default, the
        model's own value.
    scheduler : str or distributed.Client, optional
        A Dask scheduler's address or a client, whose workers run the PSA. By default it runs in
        this process.
    progress : callable, optional
        Called as `progress(task, done, total)` as the work advances.

    Returns
    -------
    Report
        The `conclusion`, the base case (`solution`), the `draws` and the page's `path`.

    Raises
    ------
    ModelError
        If the model is invalid in its base case or in a draw.
    DataError
        If the folder or a file in it cannot be written.
    UsageError
        If `draws`, `seed`, `sampling` or `wtp` is invalid.

    Warns
    -----
    StpsaWarning
        For the likely mistakes in the model that `check` lists.

    See Also
    --------
    write_cea : A report on costs and effects that come without a model.

    Examples
    --------
    >>> model = stpsa.load("configs/stroke.yaml")
    >>> report = stpsa.write_report(model, "stroke", draws=100)
    >>> report.path.name
    'report.html'
    >>> report.conclusion[0]
    "'Medical' is the only strategy, so there is nothing to compare."
    """
    folder = checked_folder(out)
    if wtp is not None:
        wtp = checked_wtp(wtp).tolist()
        if model.willingness_to_pay not in wtp:
            model = model.with_willingness_to_pay(wtp[0])
    solution = solve(model)
    with until_finished(folder, "run") as checkpoints:
        run_psa = partial(psa, scheduler=scheduler, checkpoints=checkpoints, progress=progress)
        result = run_psa(model, draws=draws, seed=seed, sampling=sampling)
        found = sensitivity_summary(model)
        findings = conclusion(solution, result, by_parameters=found.sentences)
        page = folder / psa_results.PAGE
        report = Report(findings, solution, result, page, found, evppi_ranking(result), wtp)
        _write(report, _sections(report), progress)
    return report


def _sections(report: Report) -> list[Section]:
    """The page's sections in order: the conclusion first, and the details folded at the end."""
    solution, draws = report.solution, report.draws
    stated = [] if draws.willingness_to_pay is None else [draws.willingness_to_pay]
    totals = outcomes_section(solution, draws)
    illustrated = [*report.sensitivity.sections, ranking_section(draws, report.evppi)]
    leading, details = ([], [totals]) if draws.has_trade_off else ([totals], [])
    details += [
        cohort_section(solution),
        mortality_section(solution),
        diagram_section(solution.model),
        inputs_section(solution.model, draws),
    ]
    return [
        *report.findings.sections(),
        icer_section(solution, draws),
        *leading,
        uncertainty_section(draws, report.wtp or stated),
        *map(_with_tables_folded, illustrated),
        assumptions_section(solution.model, draws),
        *(replace(section, is_folded=True) for section in details),
    ]


def _with_tables_folded(section: Section) -> Section:
    return replace(section, tables=[replace(table, is_folded=True) for table in section.tables])


def _write(report: Report, sections: Sequence[Section], progress: Progress | None) -> None:
    draws, folder = report.draws, report.path.parent
    extras = {f"figures/{d.name}.svg": d.svg for section in sections for d in section.drawings}
    figures = [figure for section in sections for figure in section.figures]
    for figure in with_progress(figures, progress, "Figures", len(figures)):
        extras[figure.file] = figure.svg
    tables = {table.name: table.data for section in sections for table in section.tables}
    curves = psa_results.curve_tables(draws, None)
    extras |= csv_files(tables | curves)
    software = ", ".join(f"{name} {version}" for name, version in versions().items())
    footer = f"{draw_count(len(draws))} from seed {draws.seed}. Computed with {software}."
    title = report.solution.model.name or "Report"
    page = render_page(title, sections, footer=footer)
    files: dict[str, Content] = {
        psa_results.PAGE: page.encode(),
        psa_results.RESULTS: json_bytes(report.to_dict() | {"files": list(extras)}),
        "draws.nc": draws.save,
        "results.xlsx": workbook_bytes(title, sections, curves, footer=footer),
        **extras,
    }
    outdated = _previous_files(folder) - set(extras)
    write_files(folder, files)
    for name in outdated:  # Such as the figure of a strategy that has since been dropped.
        with suppress(OSError):
            (folder / name).unlink()


def _previous_files(folder: Path) -> set[str]:
    """The tables and figures that the folder's last report lists as its own."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / psa_results.RESULTS).read_bytes())["files"]
        return {name for name in listed if _TABLE_OR_FIGURE.fullmatch(name)}
    return set()
