"""Draw a model in one of its views: tree, factors or states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stpsa.analysis.sensitivity.comparison import has_net_benefit
from stpsa.arguments import whole
from stpsa.errors import suggest, usage_error, warn
from stpsa.lowering.markov_process import require_graph
from stpsa.model import Model, bound_model_of
from stpsa.report.diagrams.canvas import SPACING, Canvas, column, rows, stacks
from stpsa.report.diagrams.diagram import Diagram
from stpsa.report.diagrams.formula_outline import FormulaOutline, reachable_nodes
from stpsa.report.diagrams.notes import notes
from stpsa.report.diagrams.numeric_outline import NumericOutline, value_phrases
from stpsa.report.diagrams.outline import DiagramNode, Link, Shape, as_cycle_tree, reachable
from stpsa.report.diagrams.state_layout import state_canvas
from stpsa.report.diagrams.text import HEADING, MUTED, NAME, TextStyle, block, diagram_style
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
    """One view of a model, laid out. Make it within `diagram_style`.

    `rows` hold the drawing, `notes` say how to read it, and `is_cut` whether branches are left out.
    """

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
            raise usage_error(f"There is no view '{view}'.", suggest(view, VIEWS))
        chosen = model.strategies if strategy is None else (bound.require_strategy(strategy),)
        self._strategies, self._outline = chosen, FormulaOutline(bound, chosen, formulas=formulas)
        self._totals = dict(zip(model.strategies, bound.totals, strict=True))
        self.is_cut = False
        panels = {"tree": self._tree, "factors": self._factors, "states": self._states}[view]()
        self.rows = rows(panels, page.width)
        self.notes = notes(bound, view, chosen, self.rows, formulas=formulas)
        if self.is_cut:
            self.notes.insert(0, f"Only part of the model is drawn: at most {limit:,} branches.")

    def _best(self) -> list[str]:
        bound = self._bound
        if len(self._strategies) == 1 or not has_net_benefit(bound):
            return []
        weights = bound.benefit_weights(bound.wtp)
        benefits = bound.totals[:, weights != 0] @ weights[weights != 0]
        is_best = np.isclose(benefits, benefits.max(), rtol=1e-12, atol=0)
        return [strategy for strategy, best in zip(self._totals, is_best, strict=True) if best]

    def _choice(self, starts: Sequence[DiagramNode], *, is_written: bool) -> DiagramNode:
        """The decision among strategies."""
        root, best = DiagramNode("", Shape.DECISION), self._best()
        for name, start in zip(self._strategies, starts, strict=True):
            link, strategy = Link(start, [(name, NAME)]), self._bound.definition.strategies[name]
            if is_written:
                link.below += self._outline.overrides(strategy)
                link.below += [(f"{node}: {to}", MUTED) for node, to in strategy.choices.items()]
                link.below += value_phrases(self._bound, self._totals[name])
            if name in best:
                link.mark_best()
            root.links.append(link)
        return root

    def _starts(self) -> list[str]:
        return [self._bound.definition.strategies[name].start for name in self._strategies]

    def _tree(self) -> list[Canvas]:
        bound = self._bound
        is_cyclic = not bound.definition.has_rates
        if not self._formulas:
            trees = [NumericOutline(bound, strategy).tree() for strategy in self._strategies]
            each = [as_cycle_tree(tree) if is_cyclic else [tree] for tree in trees]
            root = self._choice([first for first, *_ in each], is_written=False)
            return self._forest([root, *(other for _, *others in each for other in others)])
        nodes = self._outline.diagram_nodes(reachable_nodes(bound, self._strategies))
        root = self._choice([nodes[name] for name in self._starts()], is_written=True)
        met = self._reached(nodes)
        return self._forest([*(as_cycle_tree(root, met) if is_cyclic else [root]), *met])

    def _reached(self, nodes: dict[str, DiagramNode]) -> list[DiagramNode]:
        """Every node that the strategies reach, even those that only a state's `bind` leads to."""
        graphs = (self._bound.compiled.markov_processes[s].graph for s in self._strategies)
        return list({nodes[v.node.name]: None for graph in graphs for v in graph.vertices})

    def _factors(self) -> list[Canvas]:
        if not (product := self._bound.definition.product):
            raise usage_error("The model has no factors.", "Draw the view 'tree' or 'states'.")
        starts = [DiagramNode(name, Shape.REFERENCE) for name in self._starts()]
        roots = [self._choice(starts, is_written=True)]
        for factor in product.factors:
            nodes = self._outline.diagram_nodes(factor.nodes, factor.name)
            roots += [nodes[factor.start], *nodes.values()]
        return self._forest(roots)

    def _forest(self, roots: Sequence[DiagramNode]) -> list[Canvas]:
        height = self._page.height - _HEADING_ROOM
        forest = Forest(self._page.width, height, self._limit)
        groups: dict[str, list[Canvas]] = {}
        for root, tree in forest.trees(roots):
            groups.setdefault(root.group, []).append(tree)
        self.is_cut = forest.is_cut
        return [
            _headed(group, stack)
            for group, trees in groups.items()
            for stack in stacks(trees, SPACING / 2, height)
        ]

    def _states(self) -> list[Canvas]:
        bound = self._bound
        if not any(node.kind is NodeKind.STATE for node in bound.definition.nodes.values()):
            raise usage_error("A decision tree has no states.", "Draw the view 'tree'.")
        if self._formulas:
            nodes = self._outline.diagram_nodes(reachable_nodes(bound, self._strategies))
            each = {"": reachable(self._reached(nodes))}
        else:
            each = {s: reachable(NumericOutline(bound, s).states()) for s in self._strategies}
        count = sum(len(node.links) for nodes in each.values() for node in nodes)
        if max(count, sum(map(len, each.values()))) > self._limit:
            raise usage_error(
                f"With {count:,} transitions, this diagram is over the limit of {self._limit:,}.",
                "Draw one strategy or another view, or raise the limit.",
            )
        return [
            _headed(name, state_canvas(sorted(nodes, key=lambda s: s.shape is Shape.TERMINAL)))
            for name, nodes in each.items()
        ]


def _paragraphs(texts: Sequence[str], style: TextStyle, width: float) -> Canvas:
    canvas = Canvas()
    canvas.write(block([(text, style) for text in texts], width), 0, 0)
    return canvas


def _headed(heading: str, canvas: Canvas) -> Canvas:
    return column([_paragraphs([heading], HEADING, max(canvas.width, 200)), canvas], 8)


def draw(
    model: Model,
    *,
    view: str | None = None,
    strategy: str | None = None,
    formulas: bool = False,
    limit: int = 500,
) -> Diagram:
    """Draw a model at its base case, in the notation of Hazen's stochastic trees.

    Wavy arrows carry rates and straight ones probabilities. The numeric tree shows each node's
    rolled-back value, and marks the best choices.

    Parameters
    ----------
    model : Model
        The model to draw.
    view : {"tree", "factors", "states"}, optional
        "tree" is the decision tree or stochastic tree: for a Markov model its cycle tree, and for a
        factored model its product. "factors" is each factor's own tree. "states" is the
        state-transition diagram. By default the factors if there are any, or else the tree.
    strategy : str, optional
        One strategy to draw. By default, all.
    formulas : bool, default False
        Whether to show the formulas as written, in place of numbers.
    limit : int, default 500
        The most branches to draw, from 1 to 2,000.

    Returns
    -------
    Diagram
        The drawing, which a notebook displays and `Diagram.save` writes to a file.

    Raises
    ------
    ModelError
        If the model is invalid in its base case.
    UsageError
        If `view`, `strategy` or `limit` is invalid, the model has no factors or no states for the
        view asked for, or a state-transition diagram is over the limit.

    Warns
    -----
    StpsaWarning
        If a tree is cut short at `limit` branches.

    References
    ----------
    Hazen GB (1992). Stochastic trees: a new technique for temporal medical decision modeling.
    Medical Decision Making 12(3), 163-178.

    Examples
    --------
    >>> diagram = stpsa.draw(stpsa.load("configs/hip_simple.yaml"), formulas=True)
    >>> "p_fatal" in diagram.svg
    True
    >>> diagram.save("hip.svg")
    """
    limit = whole(limit, "The limit", 1, _MAX_BRANCHES)
    with diagram_style():
        found = View(model, view, _POSTER, limit=limit, strategy=strategy, formulas=formulas)
        body = column(found.rows, SPACING)
        width = min(max(body.width, 380), 700)
        title = _paragraphs([model.name], HEADING, width)
        canvas = column([title, body, _paragraphs(found.notes, MUTED, width)], 14)
    if found.is_cut:
        warn(f"{found.notes[0]} Draw one strategy, or raise the limit.")
    return Diagram(canvas)
