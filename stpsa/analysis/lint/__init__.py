"""What a model is allowed to say, but is more often a slip than meant.

A check takes a `Case` and yields a `Fault` for each doubt. A correct model gets none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from weakref import WeakKeyDictionary

from stpsa.analysis.lint import amounts, outcomes, parameters, roles, structure
from stpsa.engines.case import Case
from stpsa.errors import Fault, StpsaError
from stpsa.model.definition import Definition

Check = Callable[[Case], Iterator[Fault]]

# These run once for a definition, however many sets of values it is given.
_OF_DEFINITION: tuple[Check, ...] = (
    structure.unreachable_nodes,
    structure.timeless_loops,
    structure.idle_bindings,
    parameters.unused_parameters,
    amounts.tolls_under_risk,
)
# These run for each set of values, so they must be quick.
_OF_VALUES: tuple[Check, ...] = (
    roles.guessed_roles,
    outcomes.doubtful_outcomes,
    parameters.doubtful_values,
    amounts.doubtful_cycles,
    structure.doubtful_factors,
    parameters.uncalibrated,
)

_found: WeakKeyDictionary[Definition | Case, list[Fault]] = WeakKeyDictionary()


def lint_model(case: Case) -> list[Fault]:
    """Every doubt about a model at one set of values."""
    for subject, checks in ((case.definition, _OF_DEFINITION), (case, _OF_VALUES)):
        if subject not in _found:
            _found[subject] = [fault for check in checks for fault in _run(check, case)]
    return list(dict.fromkeys([*_found[case.definition], *_found[case]]))


def _run(check: Check, case: Case) -> Iterator[Fault]:
    try:
        yield from check(case)
    except StpsaError:
        return  # An invalid model is for the analysis to refuse, in its own words.
