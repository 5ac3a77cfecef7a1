"""The report on results that came without a model."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from stpsa.analysis.cea.wtp import checked_wtp
from stpsa.report.export import psa_results
from stpsa.report.export.analysis_results import write_analysis
from stpsa.report.sections.conclusion import conclusion
from stpsa.report.sections.results import cost_effectiveness, outcomes, uncertainty

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from stpsa.analysis.cea.draws import Draws


def write_cea(
    draws: Draws, out: str | Path, *, wtp: ArrayLike | None = None, title: str = "Results"
) -> Path:
    """Write cea.html, cea.json, tables/ and figures/ into `out`, and return the page's path.

    There is a table for each value of `wtp`. The decision is made at the draws' own value.
    """
    stated = draws.willingness_to_pay if wtp is None else wtp
    wtp_values = [] if stated is None else checked_wtp(stated).tolist()
    found = conclusion(None, draws)
    parts = [
        *found.sections(),
        cost_effectiveness(None, draws),
        uncertainty(draws, wtp_values),
    ]
    if draws.uncertain or not draws.has_trade_off:
        parts.append(outcomes(None, draws))
    curves = psa_results.curve_tables(draws, None) if draws.uncertain else {}
    tables = {f"tables/{name}.csv": table for name, table in curves.items()}
    results = draws.to_dict(wtp) | {"conclusion": found.sentences}
    return write_analysis(out, "cea", title, parts, results, tables)
