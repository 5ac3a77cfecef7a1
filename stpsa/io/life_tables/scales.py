"""Finding a mortality column's scale, such as per 1,000, and checking that it is in range."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from stpsa.errors import DataError, data_error
from stpsa.io.life_tables.columns import AgeColumn, group_widths
from stpsa.io.life_tables.plausibility import MIN_RATIO, hazard_ratio
from stpsa.io.life_tables.selection import ChosenSeries
from stpsa.io.life_tables.vocabulary import scale_in

_SCALES = (1, 100, 1000, 10_000, 100_000)
_HIGHEST_RATE = 12  # The last few person-years of a small country can give a rate of 6.
_OUT_OF = re.compile(r"\b(?:out of|sur|von|auf|su|de cada)(?= 10)", re.IGNORECASE)


def to_hazards(quantity: str, values: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The mean yearly hazard in each age group, from qx, px, mx or lx."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if quantity == "mx":
            return values
        if quantity == "lx":
            return -np.log(np.append(values[1:], 0) / values) / widths + 0.0
        return -(np.log(values) if quantity == "px" else np.log1p(-values)) / widths + 0.0


def find_scale(
    choice: ChosenSeries, column: AgeColumn, is_confirmed: Callable[[np.ndarray], bool]
) -> int:
    """The number that the column is per: 1, 100, 1,000 and so on.

    In order of precedence it comes from the user or the column's name, from agreement with another
    column, or from a heading above. A heading may be meant for other columns, so it counts only if
    it gives plausible mortality.
    """
    series, quantity = choice.series, choice.quantity
    if quantity == "lx" or any(series.cell(row).endswith("%") for row in series.rows):
        return 1
    if stated := scale_in(choice.values or "") or scale_in(series.name):
        return stated
    widths = group_widths(column)
    possible = {
        scale: to_hazards(quantity, column.values / scale, widths)
        for scale in _SCALES
        if not range_error(quantity, column, scale)
    }
    if proven := next((scale for scale in possible if is_confirmed(possible[scale])), None):
        return proven
    is_large = np.quantile(column.values, 0.9) > 1 and column.values.max() > (quantity == "mx") * 6
    labels = [*series.labels, *(series.titles if is_large else ())]
    # 'Out of 100,000' mostly tells how many were born, which scales no probability.
    labels += [_OUT_OF.sub("per", label) for label in labels if is_large]
    for scale in filter(None, map(scale_in, labels)):
        hazards = to_hazards(quantity, column.values / scale, widths)
        is_plausible = hazard_ratio(column.starts, widths, hazards) > MIN_RATIO
        if is_plausible and not range_error(quantity, column, scale):
            return scale
    closing = column.values[-1]
    return int(closing) if quantity == "qx" and closing in _SCALES[2:] else 1


def range_error(quantity: str, column: AgeColumn, scale: int) -> DataError | None:
    values = column.values / scale
    remedy = (
        f"If the numbers are per 1,000, say so in the header or with --values '{quantity} per "
        "1000' (`values:` in a model file)."
    )
    if quantity == "lx":
        wrong = (values < 0) | (np.diff(values, prepend=np.inf) > 0) | (values[0] == 0)
        fault, remedy = "but survivors must start above 0 and never rise", "Check the column."
    elif quantity == "mx":
        wrong = (values < 0) | (values > np.where(column.starts >= 85, _HIGHEST_RATE, 2))
        fault = "which is not a yearly death rate"
    else:
        wrong, fault = (values < 0) | (values > 1), "which is not a probability"
    if not wrong.any():
        return None
    row = int(wrong.argmax())
    return data_error(column.places[row], f"{quantity} is {values[row]:g}, {fault}.", remedy)
