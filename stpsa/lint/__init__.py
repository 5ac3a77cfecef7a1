"""What a model is allowed to say, but is more often a slip than meant.

A check takes a `BoundModel` and yields a `Fault` for each doubt. A correct model gets none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from weakref import WeakKeyDictionary

from stpsa.errors import Fault, StpsaError
from stpsa.lint import (
    accruals,
    amounts,
    deaths,
    decisions,
    distributions,
    names,
    outcomes,
    parameters,
    qualities,
    roles,
    structure,
    tunnels,
)
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.compiled_model import CompiledModel
from stpsa.spec.definition import Scenario
from stpsa.spec.parsing.scenarios import placed_at

LintRule = Callable[[BoundModel], Iterator[Fault]]

# These run once, and again only for values that are built in, such as the cycle's length.
_OF_DEFINITION: tuple[LintRule, ...] = (
    structure.unreachable_nodes,
    structure.timeless_loops,
    structure.idle_bindings,
    parameters.unused_parameters,
    amounts.tolls_under_risk,
    amounts.doubtful_cycles,
    accruals.per_cycle_accruals,
    names.twin_names,
    deaths.missed_death_tolls,
    deaths.tolls_on_every_branch,
    decisions.partial_searches,
    decisions.better_by_time,
    parameters.missed_targets,
)
# These run for each set of values, so they must be quick.
_OF_VALUES: tuple[LintRule, ...] = (
    roles.guessed_roles,
    outcomes.doubtful_outcomes,
    parameters.suspicious_values,
    parameters.discarded_changes,
    distributions.misread_arguments,
    qualities.misscaled_qualities,
    accruals.one_time_accruals,
    structure.doubtful_factors,
    deaths.dead_states,
    tunnels.short_tunnels,
)

_found: WeakKeyDictionary[CompiledModel | BoundModel, list[Fault]] = WeakKeyDictionary()


def lint_model(bound: BoundModel) -> list[Fault]:
    """Every doubt about a model at one set of values."""
    for subject, checks in ((bound.compiled, _OF_DEFINITION), (bound, _OF_VALUES)):
        if subject not in _found:
            _found[subject] = [fault for check in checks for fault in _run(check, bound)]
    return list(
        dict.fromkeys([*bound.definition.warnings, *_found[bound.compiled], *_found[bound]])
    )


def lint_scenario(base: BoundModel, changed: BoundModel, scenario: Scenario) -> list[Fault]:
    """The doubts that a scenario adds, placed at the scenario."""
    known = {fault.cause for fault in lint_model(base)}
    return [placed_at(scenario.place, f) for f in lint_model(changed) if f.cause not in known]


def _run(check: LintRule, bound: BoundModel) -> Iterator[Fault]:
    try:
        yield from check(bound)
    except StpsaError:
        return  # An invalid model is for the analysis to refuse, in its own words.
