"""Which engine solves a chain: the quickest that is exact for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from stpsa.lowering.reward_process import Dynamics, RewardSpec
from stpsa.lowering.validity import Check, EvalContext
from stpsa.solvers.continuous.ode import OdeSolver
from stpsa.solvers.continuous.rollback import RollbackSolver
from stpsa.solvers.discrete import powers
from stpsa.solvers.discrete.cohort import CohortTraceSolver
from stpsa.solvers.discrete.fundamental import FundamentalMatrixSolver
from stpsa.solvers.mortality import loss_rates
from stpsa.spec.definition import Coxian
from stpsa.spec.expr.evaluator import is_time_dependent
from stpsa.spec.expr.expressions import ONE, Expr
from stpsa.spec.expr.operations import Array
from stpsa.survival.life_table import LifeTable


class Solver(Protocol):
    valid: Array
    """For each draw, whether the checks that depend on the clock passed in what has been run."""

    def totals(self, rewards: Sequence[RewardSpec]) -> Array:
        """Each column's expected total after the start, as [column, draw]."""

    def occupancy(self, times: Sequence[float]) -> Array:
        """The share in each state at rising times, as [time, state, draw]."""


def is_time_homogeneous(dynamics: Dynamics, checks: Sequence[Check]) -> bool:
    """Whether nothing changes with time. Every formula has a check, so the checks tell."""
    return not any(
        map(is_time_dependent, [*(check.expr for check in checks), *loss_rates(dynamics)])
    )


def has_separable_mortality(dynamics: Dynamics, checks: Sequence[Check]) -> bool:
    """Whether all that changes with time is a mortality that treats every state alike."""
    return (
        isinstance(dynamics.timing.mortality, Coxian | LifeTable)
        and all(ratio is ONE for ratio in dynamics.mortality_ratios)
        and not any(is_time_dependent(check.expr) for check in checks)
    )


def _suits_powers(dynamics: Dynamics, checks: Sequence[Check]) -> bool:
    cycles = dynamics.timing.cycles
    assert cycles is not None
    moves = (*dynamics.weights, *dynamics.stays, *dynamics.exits)
    return (
        len(dynamics.start) <= powers.MAX_STATES
        and (cycles.number or 0) >= powers.MIN_CYCLES
        and cycles.count != "simpson"
        and not any(map(is_time_dependent, moves))
        and is_time_homogeneous(
            dynamics, [check for check in checks if check.expr is not cycles.weights]
        )
    )


def solver_for(
    context: EvalContext, dynamics: Dynamics, checks: Sequence[Check], start: Array = None
) -> Solver:
    start = context.values(dynamics.start) if start is None else start
    steady, cycles = is_time_homogeneous(dynamics, checks), dynamics.timing.cycles
    if cycles is None:
        if steady or has_separable_mortality(dynamics, checks):
            return RollbackSolver(context, dynamics, start)
        return OdeSolver(context, dynamics, checks, start)
    solver = CohortTraceSolver
    if cycles.number is None and steady and not cycles.from_rates and cycles.count != "simpson":
        solver = FundamentalMatrixSolver
    elif _suits_powers(dynamics, checks):
        solver = powers.MatrixPowerSolver
    return solver(context, dynamics, checks, start)


def solve_rewards(
    context: EvalContext,
    dynamics: Dynamics,
    rewards: Sequence[RewardSpec],
    checks: Sequence[Check],
    start: Array = None,
) -> tuple[Array, Array]:
    """The columns' totals after the start, and each draw's validity.

    A coefficient of risk aversion a(x) enters rollback just as a rate of death from x does (Hazen,
    Pellissier and Sounderpandian 1997, equation 4), so an expected utility has its own dynamics.
    """
    groups: dict[tuple[Expr, ...] | None, list[int]] = {}
    for c, reward in enumerate(rewards):
        groups.setdefault(reward.aversions, []).append(c)
    xp, parts, valid = context.backend.xp, [], True
    for aversions, members in groups.items():
        own = dynamics
        if aversions is not None:
            attrition = tuple(a + b for a, b in zip(dynamics.attrition, aversions, strict=True))
            own = replace(dynamics, attrition=attrition, may_grow=True)
        solver = solver_for(context, own, checks, start)
        parts.append(solver.totals([rewards[c] for c in members]))
        valid = valid & solver.valid
    if len(parts) == 1:
        return parts[0], valid
    order = np.argsort([c for members in groups.values() for c in members])
    return xp.concatenate([context.backend.widen(part, *parts) for part in parts])[order], valid
