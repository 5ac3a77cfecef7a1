"""Deciding whether more or less of the effect is better, in results computed elsewhere."""

from __future__ import annotations

import numpy as np

from stpsa.errors import Fault, Place, data_error, warn
from stpsa.io.results import vocabulary as vocab
from stpsa.io.results.outcome_names import OutcomeKind, guess_kind, is_daly
from stpsa.io.table import Table

_RENAME = "rename the column, as in 'DALYs averted' or 'cases detected'"


def stated_harm(table: Table, heading: str) -> bool | None:
    """Whether a long table states that the effect under `heading` is a harm. None if silent."""
    if not table.has(vocab.ROLE_COLUMN):
        # The report's workbook has no such column, but heads a harm's increments so.
        return table.has(f"Incremental {heading} averted") or None
    roles = [cell.casefold() for cell in table.texts(vocab.ROLE_COLUMN)]
    for row, role in enumerate(roles):
        if role not in ("effect", "harm") or role != roles[0]:
            cause = f"'{role[:40]}' leaves it open whether more of the effect is better."
            remedy = "Write 'effect' in every row if it is, or 'harm' in every row if less is."
            raise data_error(table.place(row).inside(vocab.ROLE_COLUMN), cause, remedy)
    return roles[0] == "harm"


def is_harm(heading: str, unit: str, effects: np.ndarray, place: Place) -> bool:
    """Whether `effects` [strategy, draw] are a harm, judged by their `heading` and their sign.

    `unit` comes from a column of its own. It can cause a warning, but never changes the answer.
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
