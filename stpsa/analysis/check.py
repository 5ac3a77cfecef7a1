"""Everything that can be found wrong with a model short of a full PSA."""

from __future__ import annotations

from stpsa.analysis.sampling.samplers import sample_block
from stpsa.errors import Fault, ModelError
from stpsa.lint import lint_model, lint_scenario
from stpsa.model import Model, bound_model_of
from stpsa.runtime.bound_model import BoundModel
from stpsa.spec.expr.misreadings import explained_by
from stpsa.spec.parsing.scenarios import blamed

_TRIAL_NUMBERS = 200_000


def check(model: Model) -> list[str]:
    """The warnings about `model` and its scenarios, as a list.

    Raises a ModelError if the base case, a scenario or a trial draw is invalid.
    """
    bound = bound_model_of(model)
    found = lint_model(bound)
    with explained_by(bound.definition.warnings):
        _ = bound.totals
        _try_draws(bound)
    for name, scenario in bound.definition.scenarios.items():
        changed = bound_model_of(model.scenario(name))
        found += lint_scenario(bound, changed, scenario)
        with explained_by(bound.definition.warnings), blamed(scenario.place):
            _ = changed.totals
            if scenario.formulas:
                _try_draws(changed)
    return [str(fault) for fault in found]


def _try_draws(bound: BoundModel) -> None:
    if bound.uncertain:
        count = min(1000, max(8, _TRIAL_NUMBERS // bound.compiled.size))
        tables = [bound.table(without=bound.uncertain), bound.policy_table(bound.policies)]
        tables.append((bound.uncertain, sample_block(bound, 0, 0, count)))
        try:
            bound.compiled.checked_totals(tables)
        except ModelError as error:
            raise ModelError(*(
                Fault(f.place, f"In a trial draw: {f.cause}", f.remedy) for f in error.faults
            )) from None  # fmt: skip
