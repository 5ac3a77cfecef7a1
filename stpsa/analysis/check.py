"""Everything that can be found wrong with a model short of a full PSA."""

from __future__ import annotations

from stpsa.analysis.lint import lint_model
from stpsa.analysis.sampling import sample_block
from stpsa.engines.model import Model, case_of
from stpsa.errors import Fault, ModelError
from stpsa.model.read_scenarios import blamed

_TRIAL_NUMBERS = 200_000


def check(model: Model) -> list[str]:
    """Raise a ModelError if the base case, a scenario or a trial draw is invalid; else warnings."""
    case = case_of(model)
    found = [str(fault) for fault in lint_model(case)]
    _ = case.totals
    for title, scenario in case.definition.scenarios.items():
        with blamed(scenario.place):
            _ = case_of(model.scenario(title)).totals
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
    return found
