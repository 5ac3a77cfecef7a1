"""What a model predicts for each of its calibration targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stpsa.errors import model_error
from stpsa.lowering.reward_process import Chain, Column, Dynamics
from stpsa.lowering.validity import Run
from stpsa.runtime.compiled_model import Program, total_columns
from stpsa.solvers.dispatch import engine_for
from stpsa.spec.definition import Kind, Target
from stpsa.spec.expr.expressions import number
from stpsa.spec.expr.operations import Array

WORST_FIT = 4
"""The standard errors by which a prediction may miss its target without a warning."""


def _check_time(chain: Chain, target: Target) -> None:
    setting = chain.dynamics.setting
    if target.at is None:
        return
    horizon = setting.horizon and setting.horizon.number
    if horizon and target.at > horizon * (1 + 1e-12):
        cause = f"The target is at {target.at:g}, past the horizon of {horizon:g}."
        raise model_error(target.place, cause, "Lengthen the horizon.")
    if setting.cycles and abs((cycles := target.at / setting.cycles.length) - round(cycles)) > 1e-6:
        cause = f"The target is at {target.at:g}, which is not the end of a cycle."
        raise model_error(target.place, cause, "Move it to one, or use shorter cycles.")


def _column(chain: Chain, target: Target) -> Column:
    [subject] = target.subjects
    if target.measure == "total":
        column = chain.outcomes[list(chain.graph.forces).index(subject)]
        return column if target.at is None else replace(column, tail={})
    if subject not in (arrivals := chain.arrivals(*Kind)):
        cause = f"Nobody reaches '{subject}' under strategy '{target.strategy}'."
        raise model_error(target.place, cause, "Name another node or strategy.")
    column = arrivals[subject]
    if chain.graph.definition.nodes[subject].kind is not Kind.STATE:
        return column
    # To start in a state, or to stay in it, is no event.
    own = chain.time_spent()[subject].accrue
    return Column(tolls={i: flow for i, flow in column.tolls.items() if i not in own})


def _until(dynamics: Dynamics, target: Target) -> Dynamics:
    if target.measure == "events":
        dynamics = dynamics.for_events
    setting, cycles = dynamics.setting, dynamics.setting.cycles
    if cycles and target.at is not None:
        cycles = replace(cycles, number=round(target.at / cycles.length))
    horizon = setting.horizon if target.at is None else number(target.at)
    return replace(dynamics, setting=replace(setting, horizon=horizon, cycles=cycles))


def inputs_behind(program: Program, targets: Sequence[Target]) -> set[str]:
    """The inputs on which some target's prediction depends."""
    exprs = []
    for target in targets:
        chain = program.chains[target.strategy]
        d = chain.dynamics
        exprs += [
            *d.start,
            *d.weights,
            *d.exits,
            *d.stays,
            *d.mortality_ratios,
            *d.excess_mortality,
        ]
        exprs += [check.expr for check in chain.graph.checks if check.place.path != ("outcomes",)]
        if target.measure in ("total", "events"):
            c = _column(chain, target)
            exprs += [c.force, c.upfront, *c.accrue.values(), *c.tolls.values(), *c.tail.values()]
            exprs += c.deaths.values()
    return {word for expr in exprs for word in expr.names}


def _shares(run: Run, chain: Chain, targets: Sequence[Target]) -> list[Array]:
    if not chain.states:
        raise model_error(
            targets[0].place, "This strategy has no states.", "Measure a total or events."
        )
    times = sorted({target.at or 0.0 for target in targets})
    engine = engine_for(run, chain.dynamics, chain.checks)
    rows, members = engine.occupancy(times), chain.time_spent()
    rows = rows * run.backend.xp.where(engine.valid & run.passes_steady(chain.checks), 1.0, np.nan)
    shares = []
    for target in targets:
        row = rows[times.index(target.at or 0.0)]
        chosen = {i for title in {*target.subjects} & {*members} for i in members[title].accrue}
        alive, within = (
            chain.dynamics.alive(row),
            row[np.array(sorted(chosen), dtype=int)].sum(axis=0),
        )
        share = alive if target.measure == "survival" else within
        shares.append(share / alive if target.measure == "prevalence" else share)
    return shares


def predict(run: Run, program: Program, targets: Sequence[Target]) -> Array:
    """Predictions per person, as [target, draw]; NaN where a value is invalid."""
    groups: dict[tuple[str, Dynamics | None], list[Target]] = {}
    for target in targets:
        chain = program.chains[target.strategy]
        _check_time(chain, target)
        is_total = target.measure in ("total", "events")
        key = target.strategy, _until(chain.dynamics, target) if is_total else None
        groups.setdefault(key, []).append(target)
    found: dict[str, Array] = {}
    for (strategy, dynamics), group in groups.items():
        chain = program.chains[strategy]
        if dynamics is None:
            rows = _shares(run, chain, group)
        else:
            rows = total_columns(run, dynamics, [_column(chain, t) for t in group], chain.checks)
        found.update(zip((target.name for target in group), rows, strict=True))
    return run.backend.xp.stack(run.backend.xp.broadcast_arrays(*(found[t.name] for t in targets)))
