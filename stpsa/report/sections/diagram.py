"""The report's section with the model's diagram, split so that each part fits a printed page."""

from __future__ import annotations

from stpsa.model import Model, bound_model_of
from stpsa.report.diagrams.canvas import SPACING, stacks
from stpsa.report.diagrams.diagram import Diagram
from stpsa.report.diagrams.text import diagram_style
from stpsa.report.diagrams.views import Page, View
from stpsa.report.page import Drawing, Section

# Shrunk to fit A4 or Letter, this leaves text of about 6 points.
_PAGE = Page(700, 930)
_MAX_BRANCHES = 150


def diagram_section(model: Model) -> Section:
    if not bound_model_of(model).compiled.markov_processes:
        return Section("Diagram", ["This kind of model has no transitions to draw."])
    with diagram_style():
        view = View(model, None, _PAGE, limit=_MAX_BRANCHES)
    pages = [Diagram(canvas) for canvas in stacks(view.rows, SPACING, _PAGE.height)]
    subject = "The model's factors" if model.factors else "The model's tree"
    drawings = [
        Drawing(
            f"diagram-{k}",
            f"{subject}, part {k} of {len(pages)}." if len(pages) > 1 else f"{subject}.",
            page.svg.encode(),
            page.size[0],
        )
        for k, page in enumerate(pages, 1)
    ]
    advice = ["The command 'stpsa draw' can show more."] if view.is_cut else []
    return Section("Diagram", [*view.notes, *advice], drawings=drawings)
