"""Whether more or less of the effect is better, in results that were computed elsewhere."""

from __future__ import annotations

import numpy as np

from stpsa.errors import Fault, Place, data_error, warn
from stpsa.io.results import vocabulary as names
from stpsa.io.results.outcome_names import OutcomeKind, guess_kind, is_daly
from stpsa.io.table import Table

_RENAME = "rename the column, as in 'DALYs averted' or 'cases detected'"


def stated_harm(table: Table, heading: str) -> bool | None:
    """Whether a long table says that less is better of the effect under `heading`, if it says."""
    if not table.has(names.ROLE_COLUMN):
        # The report's workbook has no such column, but heads a harm's increments so.
        return table.has(f"Incremental {heading} averted") or None
    roles = [cell.casefold() for cell in table.texts(names.ROLE_COLUMN)]
    for row, role in enumerate(roles):
        if role not in ("effect", "harm") or role != roles[0]:
            raise data_error(
                table.place(row).inside(names.ROLE_COLUMN),
                f"'{role[:40]}' leaves it open whether more of the effect is better.",
                "Write 'effect' in every row if it is, or 'harm' in every row if less is.",
            )
    return roles[0] == "harm"


def is_harm(heading: str, unit: str, effects: np.ndarray, place: Place) -> bool:
    """Whether less is better of `effects` [strategy, draw], by their `heading` and their sign.

    `unit` is from a column of its own. It is only a label, so it can do no more than raise a doubt.
    """
    means = effects.mean(axis=1)
    if (means < 0).all():  # A harm in negative amounts, of which more is better.
        return False
    if guess_kind(heading) is not OutcomeKind.HARM:
        if is_daly(unit) and guess_kind(unit) is OutcomeKind.HARM and means.sum() > 0:
            cause = f"The effect is in {unit}, but more of it is taken to be better."
            warn(Fault(place, cause, "If less is better, name its column 'DALYs'."))
        return False
    if means.sum() <= 0:
        cause = f"'{heading}' is taken as a harm in negative amounts, so more is better."
        warn(Fault(place, cause, "If these are increments of a harm, give its totals."))
        return False
    # A comparator at 0 suggests amounts averted, and a count of cases may be of those found.
    if not (is_daly(heading) and (means > 0).all()):
        cause = f"'{heading}' is taken as a harm, so less is better."
        warn(Fault(place, cause, f"If more is better, {_RENAME}."))
    return True
