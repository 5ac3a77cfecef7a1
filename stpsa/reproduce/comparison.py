"""Compare our values with the published ones, each to its own tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.reproduce.erlang_table import findings, fit_table_4
from stpsa.reproduce.printed_values import Printed, PrintedValue, read_printed
from stpsa.reproduce.recomputed import recomputed

if TYPE_CHECKING:
    import pandas as pd

MATCHES, DIFFERS, FAILS = STATUSES = "matches", "differs", "FAILS"
TABLE_4 = "Hazen 1992, Table 4"


@dataclass(frozen=True, eq=False)
class Reproduction:
    values: pd.DataFrame
    """By source, group and result: `printed`, `ours`, their `difference`, `status` and `reason`."""
    table_4: pd.DataFrame
    """The rows of `fit_table_4`, each with a `status`."""
    table_4_warnings: list[str]
    printed: Printed

    @property
    def failures(self) -> list[str]:
        """The values that should match and do not."""
        values, rows = (table[table["status"] == FAILS] for table in (self.values, self.table_4))
        return [
            f"{', '.join(row.Index)}: printed {row.printed:.12g}, ours {row.ours:.12g}"
            for row in values.itertuples()
        ] + [f"{TABLE_4}: {race} {sex} of {age}" for race, sex, age in rows.index]

    @property
    def verdict(self) -> str:
        if count := len(self.failures):
            return f"The reproduction failed: {count} of the values that should match do not."
        return "Every value that should match does. Each of the others has a note beside it."

    def summary(self) -> pd.DataFrame:
        """How many values of each source have each status."""
        import pandas as pd

        groups = dict(list(self.values["status"].groupby("source", sort=False)))
        groups[f"{TABLE_4} (rows)"] = self.table_4["status"]
        counts = [
            [int((group == status).sum()) for status in STATUSES] for group in groups.values()
        ]
        return pd.DataFrame(counts, pd.Index(groups, name="source"), ["match", "differ", "fail"])


def _row(value: PrintedValue, ours: float) -> dict[str, Any]:
    printed = float(value.text)
    gap = abs(ours - printed)
    allowed = value.relative * abs(printed) or (value.digits + 0.5) * value.last_digit
    status = MATCHES if gap <= allowed else FAILS if value.must_match else DIFFERS
    # The reason explains a known difference. Beside a failure it would read as an excuse.
    is_explained = status != FAILS and not gap <= value.last_digit / 2
    return {
        "source": value.source,
        "group": value.group,
        "result": value.name,
        "printed": printed,
        "ours": ours,
        "difference": ours - printed,
        "status": status,
        "reason": value.reason if is_explained else "",
    }


def compared(printed: Printed, ours: dict[str, list[float]]) -> pd.DataFrame:
    """A row for each published value, with ours, the difference and a status."""
    import pandas as pd

    rows: list[dict[str, Any]] = []
    for key, values in printed.results.items():
        # A threshold search may find none, or several: that is a failure too.
        found = ours[key] if len(ours[key]) == len(values) else [math.nan] * len(values)
        rows += map(_row, values, found)
    return pd.DataFrame(rows).set_index(["source", "group", "result"])


def judged_table_4(table: pd.DataFrame, limits: dict[str, float]) -> pd.DataFrame:
    """Add the differences from the printed values, and a status, to the rows of `fit_table_4`."""
    gaps = {
        f"{column}_difference": table[column] - table[f"printed_{column}"]
        for column in ("stages", "rate", "max_error")
    }
    stages, errors = gaps["stages_difference"].abs(), gaps["max_error_difference"].abs()
    is_near = (stages <= limits["stages"]) & (errors <= limits["max_error"])
    status = np.where(is_near, np.where(stages == 0, MATCHES, DIFFERS), FAILS)
    return table.assign(**gaps, status=status)


def compute_reproduction() -> Reproduction:
    printed = read_printed()
    table = fit_table_4(until_age=printed.table_4["until_age"])
    values = compared(printed, recomputed())
    return Reproduction(values, judged_table_4(table, printed.table_4), findings(table), printed)
