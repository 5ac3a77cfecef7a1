"""Which engine solves a chain: the quickest that is exact for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from stpsa.lowering.reward_process import Column, Dynamics
from stpsa.lowering.validity import Check, Run
from stpsa.solvers.continuous.ode import Varying
from stpsa.solvers.continuous.rollback import Rollback
from stpsa.solvers.discrete import powers
from stpsa.solvers.discrete.cohort import Cohort
from stpsa.solvers.discrete.fundamental import Fundamental
from stpsa.solvers.mortality import loss_rates
from stpsa.spec.definition import Coxian
from stpsa.spec.expr.evaluator import is_clocked
from stpsa.spec.expr.expressions import ONE, Expr
from stpsa.spec.expr.operations import Array
from stpsa.survival.life_table import LifeTable


class Engine(Protocol):
    valid: Array
    """For each draw, whether the checks that depend on the clock passed in what has been run."""

    def totals(self, columns: Sequence[Column]) -> Array:
        """Each column's expected total after the start, as [column, draw]."""

    def occupancy(self, times: Sequence[float]) -> Array:
        """The share in each state at rising times, as [time, state, draw]."""


def is_steady(dynamics: Dynamics, checks: Sequence[Check]) -> bool:
    """Whether nothing changes with time. Every formula has a check, so the checks tell."""
    return not any(map(is_clocked, [*(check.expr for check in checks), *loss_rates(dynamics)]))


def factors_out(dynamics: Dynamics, checks: Sequence[Check]) -> bool:
    """Whether all that changes with time is a mortality that treats every state alike."""
    return (
        isinstance(dynamics.setting.mortality, Coxian | LifeTable)
        and all(ratio is ONE for ratio in dynamics.mortality_ratios)
        and not any(is_clocked(check.expr) for check in checks)
    )


def _suits_powers(dynamics: Dynamics, checks: Sequence[Check]) -> bool:
    cycles = dynamics.setting.cycles
    assert cycles is not None
    moves = (*dynamics.weights, *dynamics.stays, *dynamics.exits)
    return (
        len(dynamics.start) <= powers.MOST_STATES
        and (cycles.number or 0) >= powers.FEWEST_CYCLES
        and cycles.count != "simpson"
        and not any(map(is_clocked, moves))
        and is_steady(dynamics, [check for check in checks if check.expr is not cycles.weights])
    )


def engine_for(
    run: Run, dynamics: Dynamics, checks: Sequence[Check], start: Array = None
) -> Engine:
    start = run.values(dynamics.start) if start is None else start
    steady, cycles = is_steady(dynamics, checks), dynamics.setting.cycles
    if cycles is None:
        if steady or factors_out(dynamics, checks):
            return Rollback(run, dynamics, start)
        return Varying(run, dynamics, checks, start)
    engine = Cohort
    if cycles.number is None and steady and not cycles.from_rates and cycles.count != "simpson":
        engine = Fundamental
    elif _suits_powers(dynamics, checks):
        engine = powers.Powers
    return engine(run, dynamics, checks, start)


def solve_columns(
    run: Run,
    dynamics: Dynamics,
    columns: Sequence[Column],
    checks: Sequence[Check],
    start: Array = None,
) -> tuple[Array, Array]:
    """The columns' totals after the start, and each draw's validity.

    A coefficient of risk aversion a(x) enters rollback just as a rate of death from x does (Hazen,
    Pellissier and Sounderpandian 1997, equation 4), so an expected utility has its own dynamics.
    """
    groups: dict[tuple[Expr, ...] | None, list[int]] = {}
    for c, column in enumerate(columns):
        groups.setdefault(column.aversions, []).append(c)
    xp, parts, valid = run.backend.xp, [], True
    for aversions, members in groups.items():
        own = dynamics
        if aversions is not None:
            attrition = tuple(a + b for a, b in zip(dynamics.attrition, aversions, strict=True))
            own = replace(dynamics, attrition=attrition, may_grow=True)
        engine = engine_for(run, own, checks, start)
        parts.append(engine.totals([columns[c] for c in members]))
        valid = valid & engine.valid
    if len(parts) == 1:
        return parts[0], valid
    order = np.argsort([c for members in groups.values() for c in members])
    return xp.concatenate([run.backend.widen(part, *parts) for part in parts])[order], valid
