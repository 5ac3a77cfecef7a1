"""State the decision in plain sentences: the best strategy, how sure, and what would change it.

The decision rests on the means over the draws. The base case is mentioned where it disagrees.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stpsa.analysis.base_case.solution import Solution
from stpsa.analysis.cea.acceptability import acceptability
from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.cea.icers import ROUNDING, switch_points
from stpsa.analysis.cea.statistics import means, summarise
from stpsa.report.formatting import (
    benefit_amount,
    draw_count,
    effect_change,
    listing,
    money,
    number,
    per_effect,
    percent,
    quoted,
    ratio,
)
from stpsa.report.page import Section

_FEW_DRAWS = 1000
_MAX_SWITCHES = 3


class Conclusion(NamedTuple):
    """A report's conclusion in plain sentences. Users' names appear as they were written.

    Attributes
    ----------
    decision : list of str
        Which strategy is best, by how much, and with what probability.
    changes : list of str
        What would change the decision: the willingness to pay, a parameter or more information.
    """

    decision: list[str]
    changes: list[str]

    @property
    def sentences(self) -> list[str]:
        """All the sentences as one list: `decision`, then `changes`."""
        return [*self.decision, *self.changes]

    def sections(self) -> list[Section]:
        """Lay out the conclusion for a report's page.

        Returns
        -------
        list of Section
            "Conclusion", with the first sentence as a paragraph of its own, and "What would change
            it".
        """
        verdict, *grounds = self.decision
        return [
            Section("Conclusion", [verdict, *filter(None, [" ".join(grounds)])], is_lead=True),
            Section("What would change it", self.changes),
        ]


def conclusion(
    solution: Solution | None, draws: Draws, *, by_parameters: Sequence[str] = ()
) -> Conclusion:
    """Word the conclusion. `solution` is None for results that come without a model.

    `by_parameters` are sentences from the deterministic sensitivity analysis, on the changes in a
    parameter that would alter the choice.
    """
    wtp = draws.willingness_to_pay if draws.has_trade_off else 0.0
    changes = list(by_parameters)
    if len(draws.strategies) == 1:
        decision = [*_only_strategy(draws), *_inner_decisions(draws, draws.strategies)]
    elif wtp is None:
        decision = [*_without_wtp(draws), *_inner_decisions(draws, draws.strategies)]
    else:
        decision = [*_decision(draws, wtp), *(_base_case(solution, draws, wtp) if solution else ())]
        changes = [*_change_with_wtp(draws, wtp), *changes, *_value_of_information(draws, wtp)]
    if draws.has_trade_off and any(draws.decisions.values()):
        changes.append(
            "Decisions within strategies were made once and held fixed; "
            "run again at another willingness to pay to see whether they change."
        )
    if not draws.uncertain and solution is None:
        decision.append("These are single values, so they cannot say how sure this is.")
    elif not draws.uncertain:
        decision.append("No parameter is uncertain, so the model cannot say how sure this is.")
    elif len(draws) < _FEW_DRAWS:
        decision.append(f"With only {draw_count(len(draws))}, these figures are rough.")
    return Conclusion(decision, changes)


def _best(draws: Draws, wtp: float) -> list[str]:
    """The strategies with the best mean net benefit: one, unless several tie."""
    tied = draws.acceptability(wtp).tied_for_best[:, 0]
    return [name for name, best in zip(draws.strategies, tied, strict=True) if best]


def _only_strategy(draws: Draws) -> Iterator[str]:
    yield f"{quoted(draws.strategies)} is the only strategy, so there is nothing to compare."
    for outcome, row in zip(draws.units.outcomes, summarise(draws.values[0]), strict=True):
        mean, sd, _, lower, upper = row
        interval = f" (95% interval {number(lower)} to {number(upper)})" if sd else ""
        yield f"Its expected {draws.units.label(outcome)} is {number(mean)}{interval}."


def _without_wtp(draws: Draws) -> Iterator[str]:
    if ranges := _wtp_ranges(draws):
        yield f"The best strategy depends on the willingness to pay: {ranges}."
    else:
        grid = draws.wtp_grid()
        best = _best(draws, grid[-1])
        yield (
            f"{quoted(best)} {'is' if len(best) == 1 else 'are equally'} best at any willingness "
            "to pay: on average no other strategy is cheaper or more effective."
        )
        if draws.uncertain and len(best) == 1:
            shares = draws.acceptability(grid).ceac[draws.strategies.index(best[0])]
            yield (
                f"It is best in {percent(shares.min())} or more of {draw_count(len(draws))}, "
                f"at values up to {ratio(grid[-1], draws.units)}."
            )
    yield "No willingness to pay is stated; give one to see the decision at that value."


def _decision(draws: Draws, wtp: float) -> Iterator[str]:
    best, units = _best(draws, wtp), draws.units
    verdict = f"{quoted(best)} {'is the best strategy' if len(best) == 1 else 'are equally good'}"
    if draws.has_trade_off:
        yield f"At a willingness to pay of {ratio(wtp, units)}, {verdict}."
    else:
        extreme = "lowest" if units.cost or units.is_harm else "highest"
        label = units.label(units.numeraire)
        yield f"{verdict}, with the {extreme} expected {label}."
    yield from _inner_decisions(draws, best)
    if pair := _leading_pair(draws, wtp):
        yield _comparison(draws, *pair)
    if draws.uncertain:
        yield from _certainty(draws, wtp, best)


def _leading_pair(draws: Draws, wtp: float) -> tuple[int, int] | None:
    """The best strategy and the next best, unless all tie."""
    summary = draws.acceptability(wtp)
    tied, benefits = summary.tied_for_best[:, 0], summary.net_benefit[:, 0]
    if tied.all():
        return None
    return int(tied.argmax()), int(np.where(tied, -np.inf, benefits).argmax())


def _change_with_wtp(draws: Draws, wtp: float) -> Iterator[str]:
    if not draws.has_trade_off:
        return
    if ranges := _wtp_ranges(draws, near=wtp):
        yield f"The choice changes with the willingness to pay: {ranges}."
    elif wtp > 0 and _leading_pair(draws, wtp) and not any(draws.decisions.values()):
        yield (
            "No other willingness to pay would change the choice: "
            "on average no other strategy is cheaper or more effective."
        )


def _value_of_information(draws: Draws, wtp: float) -> Iterator[str]:
    if not draws.uncertain:
        return
    if pair := _leading_pair(draws, wtp):
        ours, theirs = draws.net_benefit_by_draw(wtp)[list(pair)]
        if drivers := _drivers(draws, ours - theirs):
            rival = draws.strategies[pair[1]]
            yield f"The lead over '{rival}' varies most with {listing(drivers)}."
    if evpi := draws.acceptability(wtp).evpi[0]:
        amount = benefit_amount(evpi, draws.units)
        yield f"Removing all uncertainty would be worth {amount} per person (the EVPI)."
    else:
        yield "No draw favours another choice, so the value of perfect information (EVPI) is 0."


def _inner_decisions(draws: Draws, strategies: Sequence[str]) -> Iterator[str]:
    for name in strategies:
        if options := draws.decisions.get(name):
            choices = [f"'{option}' at '{node}'" for node, option in options.items()]
            yield f"Within '{name}', choose {listing(choices)}."


def _comparison(draws: Draws, chosen: int, rival: int) -> str:
    def gap(values: np.ndarray) -> float:
        ours, theirs = means(values[[chosen, rival]])
        return 0 if abs(ours - theirs) <= ROUNDING * (abs(ours) + abs(theirs)) else ours - theirs

    units, changes = draws.units, []
    gain, extra = gap(draws.effects), gap(draws.costs)
    if units.effect:
        changes.append(effect_change(gain, units) if gain else "has the same effect")
    if units.cost:
        change = f"costs {money(abs(extra), units)} {'more' if extra > 0 else 'less'}"
        changes.append(change if extra else "costs the same")
    both = (" but " if gain * extra > 0 else " and ").join(changes)
    return f"Against the next best, '{draws.strategies[rival]}', it {both} per person."


def _certainty(draws: Draws, wtp: float, best: Sequence[str]) -> Iterator[str]:
    summary = draws.acceptability(wtp)
    shares = dict(zip(draws.strategies, summary.ceac[:, 0], strict=True))
    share = sum(shares[name] for name in best)
    subject = quoted(best) if len(best) == 1 else "One of the tied strategies"
    yield f"{subject} is best in {percent(share)} of {draw_count(len(draws))}."
    likeliest = max(shares, key=shares.__getitem__)
    if shares[likeliest] > share:
        yield (
            f"'{likeliest}' is best more often ({percent(shares[likeliest])}), "
            "but does worse on average."
        )


def _wtp_ranges(draws: Draws, *, near: float | None = None) -> str:
    """Say which strategy is best in each range of willingness to pay, or "" if one always is.

    If there are many ranges, only the one that holds `near` and its neighbours are given.
    """
    costs, effects = means(draws.costs), means(draws.effects)
    switches = switch_points(draws.strategies, costs, effects)
    if not switches:
        return ""
    inside = [(low + high) / 2 for low, high in pairwise([0, *switches, 2 * switches[-1]])]
    tied = acceptability(costs[:, None], effects[:, None], inside).tied_for_best
    best = [quoted([draws.strategies[k] for k in np.flatnonzero(column)]) for column in tied.T]
    wtp_values = [money(value, draws.units) for value in switches]
    spans = [f"up to {wtp}" for wtp in wtp_values] + ["above that"]
    first, last = 0, len(switches)
    if near is not None and len(switches) > _MAX_SWITCHES:
        own = int(np.searchsorted(switches, near))
        first, last = max(own - 1, 0), own + 1
    if first:
        spans[first] = f"from {wtp_values[first - 1]} {spans[first]}"
    spans[first] += f" {per_effect(draws.units)}"
    phrases = [f"{name} {span}" for name, span in zip(best, spans, strict=True)]
    return ", then ".join(phrases[first : last + 1])


def _drivers(draws: Draws, lead: np.ndarray) -> list[str]:
    """Up to three parameters that correlate clearly with `lead`, the incremental net benefit."""
    if np.ptp(lead) <= 1e-6 * np.abs(lead).max():
        return []
    varying = {name: values for name, values in draws.inputs.items() if np.ptp(values)}
    found = {name: np.corrcoef(values, lead)[0, 1] for name, values in varying.items()}
    least = max(0.2, 4 / np.sqrt(lead.size))
    strongest = sorted(found, key=lambda name: -abs(found[name]))[:3]
    return [f"{n} (correlation {found[n]:.2f})" for n in strongest if abs(found[n]) > least]


def _base_case(solution: Solution, draws: Draws, wtp: float) -> Iterator[str]:
    """A sentence if the base case favours another strategy than the means over the draws do."""
    totals = solution.totals.loc[list(draws.strategies), list(draws.units.outcomes)]
    best = _best(Draws(draws.strategies, draws.units, totals.to_numpy(float)[..., None], {}), wtp)
    if not set(best) & set(_best(draws, wtp)):
        yield (
            f"The base case alone would favour {quoted(best)}; "
            "the choice above rests on the means over the draws."
        )
