"""What every page on a posterior shows: its convergence diagnostics and its summary."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from stpsa.report.formatting import number
from stpsa.report.page import Section
from stpsa.report.tables import DisplayTable

if TYPE_CHECKING:
    from stpsa.fitting.bayes.posterior import Posterior


def convergence_section(posterior: Posterior, passed: str = "") -> Section:
    """List the problems with convergence, or say `passed` if there are none."""
    text = [f"NOT CONVERGED: do not use these results. {each}" for each in posterior.problems]
    return Section("Convergence", text or ([passed] if passed else []), is_lead=True)


def posterior_table(name: str, posterior: Posterior) -> DisplayTable:
    formats: dict[str, Callable[[float], str]] = {
        "mcse": partial(number, digits=2),
        "r_hat": "{:.3f}".format,
    }
    return DisplayTable(name, "Posterior, with 95% intervals", posterior.summary(), formats=formats)
