"""Write the report on costs and effects that come without a model."""

from __future__ import annotations

from pathlib import Path

from numpy.typing import ArrayLike

from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.cea.wtp import checked_wtp
from stpsa.arguments import takes_result_of
from stpsa.report.export import psa_results
from stpsa.report.export.analysis_results import write_analysis
from stpsa.report.sections.conclusion import conclusion
from stpsa.report.sections.results import icer_section, outcomes_section, uncertainty_section


@takes_result_of("psa")
def write_cea(
    draws: Draws, out: str | Path, *, wtp: ArrayLike | None = None, title: str = "Results"
) -> Path:
    """Write a cost-effectiveness report on draws or means, with no need of a model.

    The page has the conclusion, the ICER table and the cost-effectiveness plane. For draws that
    vary it adds acceptability curves, expected loss and EVPI.

    Parameters
    ----------
    draws : Draws
        The result of `psa`, `load_draws` or `cea`.
    out : str or Path
        The folder, which is made if need be. It receives cea.html, cea.json, tables/ and figures/.
        Other files in it are left alone.
    wtp : float or array_like, optional
        Willingness-to-pay values, each of which gets a table of net benefit. By default the draws'
        own value, at which the conclusion is always drawn.
    title : str, default "Results"
        The page's title.

    Returns
    -------
    Path
        The path of cea.html.

    Raises
    ------
    DataError
        If the folder or a file in it cannot be written.
    UsageError
        If a value of `wtp` is negative or not finite.

    See Also
    --------
    cea : Read costs and effects from a file or a table.
    write_report : The full report on a model.
    """
    stated = draws.willingness_to_pay if wtp is None else wtp
    wtp_values = [] if stated is None else checked_wtp(stated).tolist()
    found = conclusion(None, draws)
    sections = [
        *found.sections(),
        icer_section(None, draws),
        uncertainty_section(draws, wtp_values),
    ]
    if draws.uncertain or not draws.has_trade_off:
        sections.append(outcomes_section(None, draws))
    curves = psa_results.curve_tables(draws, None) if draws.uncertain else {}
    tables = {f"tables/{name}.csv": table for name, table in curves.items()}
    results = draws.to_dict(wtp) | {"conclusion": found.sentences}
    return write_analysis(out, "cea", title, sections, results, tables)
