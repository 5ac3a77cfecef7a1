"""Everything that can be found wrong with a model short of a full PSA."""

from __future__ import annotations

from stpsa.analysis.sampling.samplers import sample_block
from stpsa.errors import Fault, ModelError
from stpsa.lint import lint_model, lint_scenario
from stpsa.model import Model, case_of
from stpsa.runtime.bound_model import Case
from stpsa.spec.expr.misreadings import explained_by
from stpsa.spec.parsing.scenarios import blamed

_TRIAL_NUMBERS = 200_000


def check(model: Model) -> list[str]:
    """The warnings about `model` and its scenarios, as a list.

    Raises a ModelError if the base case, a scenario or a trial draw is invalid.
    """
    case = case_of(model)
    found = lint_model(case)
    with explained_by(case.definition.doubts):
        _ = case.totals
        _try_draws(case)
    for title, scenario in case.definition.scenarios.items():
        changed = case_of(model.scenario(title))
        found += lint_scenario(case, changed, scenario)
        with explained_by(case.definition.doubts), blamed(scenario.place):
            _ = changed.totals
            if scenario.formulas:
                _try_draws(changed)
    return [str(fault) for fault in found]


def _try_draws(case: Case) -> None:
    if case.uncertain:
        count = min(1000, max(8, _TRIAL_NUMBERS // case.program.size))
        tables = [case.table(without=case.uncertain), case.policy_table(case.policies)]
        tables.append((case.uncertain, sample_block(case, 0, 0, count)))
        try:
            case.program.checked_totals(tables)
        except ModelError as error:
            raise ModelError(*(
                Fault(f.place, f"In a trial draw: {f.cause}", f.remedy) for f in error.faults
            )) from None  # fmt: skip
