"""The views of a model, each as panels and the notes that explain them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stpsa.arguments import whole
from stpsa.errors import suggest, usage_error, warn
from stpsa.lowering.markov_process import require_graph
from stpsa.model import Model, bound_model_of
from stpsa.report.diagrams.canvas import SPACING, Sheet, column, rows, stacks
from stpsa.report.diagrams.diagram import Diagram
from stpsa.report.diagrams.formula_outline import Written, nodes_met
from stpsa.report.diagrams.notes import notes
from stpsa.report.diagrams.numeric_outline import Numeric, value_phrases
from stpsa.report.diagrams.outline import Link, Shape, Spot, as_cycle_tree, reached
from stpsa.report.diagrams.state_layout import state_sheet
from stpsa.report.diagrams.text import ASIDE, HEADING, NAME, Style, block, own_settings
from stpsa.report.diagrams.tree_layout import Forest
from stpsa.spec.nodes import NodeKind

VIEWS = ("tree", "factors", "states")
_MAX_BRANCHES = 2000
_HEADING_ROOM = 40.0


class Page(NamedTuple):
    width: float
    height: float


_POSTER = Page(1900, 6000)


class View:
    """`rows` hold the drawing, and `notes` say how to read it. Make it within `own_settings`."""

    def __init__(
        self,
        model: Model,
        view: str | None,
        page: Page,
        *,
        limit: int,
        strategy: str | None = None,
        formulas: bool = False,
    ) -> None:
        self._bound = bound = bound_model_of(model)
        require_graph(bound.compiled.processes[model.strategies[0]], "A diagram")
        self._page, self._limit, self._formulas = page, limit, formulas
        view = ("factors" if model.factors else "tree") if view is None else view
        if view not in VIEWS:
            raise usage_error(f"There is no view '{view}'.", suggest(str(view), VIEWS))
        chosen = model.strategies if strategy is None else (bound.require_strategy(strategy),)
        self._strategies, self._written = chosen, Written(bound, chosen, formulas=formulas)
        self._totals = dict(zip(model.strategies, bound.totals, strict=True))
        self.is_cut = False
        panels = {"tree": self._tree, "factors": self._factors, "states": self._states}[view]()
        self.rows = rows(panels, page.width)
        self.notes = notes(bound, view, chosen, self.rows, formulas=formulas)
        if self.is_cut:
            self.notes.insert(0, f"Only part of the model is drawn: at most {limit:,} branches.")

    def _best(self) -> list[str]:
        bound, units = self._bound, self._bound.definition.units
        if len(self._strategies) == 1 or (units.cost and units.effect and bound.wtp is None):
            return []
        benefit_weights = bound.benefit_weights(bound.wtp)
        benefits = bound.totals[:, benefit_weights != 0] @ benefit_weights[benefit_weights != 0]
        is_best = np.isclose(benefits, benefits.max(), rtol=1e-12, atol=0)
        return [strategy for strategy, best in zip(self._totals, is_best, strict=True) if best]

    def _choice(self, starts: Sequence[Spot], *, is_written: bool) -> Spot:
        """The decision among strategies."""
        root, best = Spot("", Shape.DECISION), self._best()
        for title, start in zip(self._strategies, starts, strict=True):
            link, strategy = Link(start, [(title, NAME)]), self._bound.definition.strategies[title]
            if is_written:
                link.below += self._written.settings(strategy)
                link.below += [(f"{node}: {to}", ASIDE) for node, to in strategy.choices.items()]
                link.below += value_phrases(self._bound, self._totals[title])
            if title in best:
                link.mark_best()
            root.links.append(link)
        return root

    def _starts(self) -> list[str]:
        return [self._bound.definition.strategies[title].start for title in self._strategies]

    def _tree(self) -> list[Sheet]:
        bound = self._bound
        is_cyclic = not bound.definition.has_rates
        if not self._formulas:
            trees = [Numeric(bound, strategy).tree() for strategy in self._strategies]
            each = [as_cycle_tree(tree) if is_cyclic else [tree] for tree in trees]
            root = self._choice([first for first, *_ in each], is_written=False)
            return self._forest([root, *(other for _, *others in each for other in others)])
        spots = self._written.spots(nodes_met(bound, self._strategies))
        root = self._choice([spots[title] for title in self._starts()], is_written=True)
        met = self._met(spots)
        return self._forest([*(as_cycle_tree(root, met) if is_cyclic else [root]), *met])

    def _met(self, spots: dict[str, Spot]) -> list[Spot]:
        """All that the strategies reach, even by way of a state's `bind` alone."""
        graphs = (
            self._bound.compiled.markov_processes[strategy].graph for strategy in self._strategies
        )
        return list({spots[v.node.name]: None for graph in graphs for v in graph.vertices})

    def _factors(self) -> list[Sheet]:
        if not (product := self._bound.definition.product):
            raise usage_error("The model has no factors.", "Draw the view 'tree' or 'states'.")
        starts = [Spot(title, Shape.REFERENCE) for title in self._starts()]
        roots = [self._choice(starts, is_written=True)]
        for factor in product.factors:
            spots = self._written.spots(factor.nodes, factor.name)
            roots += [spots[factor.start], *spots.values()]
        return self._forest(roots)

    def _forest(self, roots: Sequence[Spot]) -> list[Sheet]:
        height = self._page.height - _HEADING_ROOM
        forest = Forest(self._page.width, height, self._limit)
        groups: dict[str, list[Sheet]] = {}
        for root, tree in forest.trees(roots):
            groups.setdefault(root.group, []).append(tree)
        self.is_cut = forest.is_cut
        return [
            _headed(group, stack)
            for group, trees in groups.items()
            for stack in stacks(trees, SPACING / 2, height)
        ]

    def _states(self) -> list[Sheet]:
        bound = self._bound
        if not any(node.kind is NodeKind.STATE for node in bound.definition.nodes.values()):
            raise usage_error("A decision tree has no states.", "Draw the view 'tree'.")
        if self._formulas:
            spots = self._written.spots(nodes_met(bound, self._strategies))
            each = {"": reached(self._met(spots))}
        else:
            each = {title: reached(Numeric(bound, title).states()) for title in self._strategies}
        count = sum(len(spot.links) for spots in each.values() for spot in spots)
        if max(count, sum(map(len, each.values()))) > self._limit:
            raise usage_error(
                f"With {count:,} transitions, this diagram is over the limit of {self._limit:,}.",
                "Draw one strategy or another view, or raise the limit.",
            )
        return [
            _headed(title, state_sheet(sorted(spots, key=lambda s: s.shape is Shape.TERMINAL)))
            for title, spots in each.items()
        ]


def _paragraphs(texts: Sequence[str], style: Style, width: float) -> Sheet:
    sheet = Sheet()
    sheet.write(block([(text, style) for text in texts], width), 0, 0)
    return sheet


def _headed(heading: str, sheet: Sheet) -> Sheet:
    return column([_paragraphs([heading], HEADING, max(sheet.width, 200)), sheet], 8)


def draw(
    model: Model,
    *,
    view: str | None = None,
    strategy: str | None = None,
    formulas: bool = False,
    limit: int = 500,
) -> Diagram:
    """Draw a model in Hazen's notation, at its base case.

    `view` is "tree" (for a Markov model its cycle tree, and for a factored one its product),
    "factors" or "states". The default is the factors where there are any, and otherwise the tree.
    `formulas` shows what the model writes in place of numbers. A tree is cut at `limit` branches.
    """
    limit = whole(limit, "The limit", 1, _MAX_BRANCHES)
    with own_settings():
        found = View(model, view, _POSTER, limit=limit, strategy=strategy, formulas=formulas)
        body = column(found.rows, SPACING)
        width = min(max(body.width, 380), 700)
        title = _paragraphs([model.name], HEADING, width)
        sheet = column([title, body, _paragraphs(found.notes, ASIDE, width)], 14)
    if found.is_cut:
        warn(f"{found.notes[0]} Draw one strategy, or raise the limit.")
    return Diagram(sheet)
