"""Fit Table 4 of Hazen's "Stochastic trees" (Medical Decision Making, 1992) again.

The paper used life tables for 1986. Ours are interpolated between 1980 and 1990.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stpsa.fitting.mortality.fit import MAX_MEAN_ERROR, MortalityFit, check_enough_to_fit
from stpsa.fitting.mortality.target import mortality_target
from stpsa.io.table import read_table
from stpsa.report.page import Section
from stpsa.report.tables import DisplayTable

if TYPE_CHECKING:
    import pandas as pd

_PRINTED = Path(__file__).with_name("erlang_table_4.csv")


def fit_table_4(*, until_age: float | None = None) -> pd.DataFrame:
    """Erlang fits for all 48 rows in one batch, by race, sex and age, beside the printed values.

    The printed values come out with `until_age=82`. By default each whole table is fitted.
    """
    import pandas as pd

    from stpsa.fitting.mortality.erlang import fit_erlangs

    printed = read_table(_PRINTED, required=["life_table", "age"])
    rows = list(zip(printed.texts("life_table"), printed.numbers("age"), strict=True))
    targets = [mortality_target(name, age, until_age) for name, age in rows]
    for target in targets:
        check_enough_to_fit(target, "erlang")
    lifetimes = fit_erlangs(targets, None, "minimax")
    fits = [MortalityFit("erlang", "minimax", *x) for x in zip(lifetimes, targets, strict=True)]
    return pd.DataFrame(
        {
            "stages": [lifetime.stages for lifetime in lifetimes],
            "printed_stages": printed.numbers("stages").astype(int),
            "rate": [lifetime.rate for lifetime in lifetimes],
            "printed_rate": printed.numbers("rate"),
            "max_error": [fit.max_error for fit in fits],
            "printed_max_error": printed.numbers("max_error"),
            "life_expectancy": [fit.life_expectancy for fit in fits],
            "printed_life_expectancy": printed.numbers("stages") / printed.numbers("rate"),
            "table_life_expectancy": [target.mean for target in targets],
        },
        pd.MultiIndex.from_tuples(
            [(*name.split("-")[2:], int(age)) for name, age in rows], names=["race", "sex", "age"]
        ),
    )


def findings(table: pd.DataFrame) -> list[str]:
    """Where the fits of `fit_table_4`, printed or ours, miss the tables' life expectancies."""
    return [
        *_misses(table, "printed_life_expectancy", "printed parameters"),
        *_misses(table, "life_expectancy", "parameters fitted here"),
    ]


def _misses(table: pd.DataFrame, column: str, subject: str) -> Iterator[str]:
    misses = table[column] / table["table_life_expectancy"] - 1
    if count := np.count_nonzero(misses.abs() > MAX_MEAN_ERROR):
        race, sex, age = worst = misses.abs().idxmax()
        yield (
            f"The {subject} miss life expectancy by more than {MAX_MEAN_ERROR:.0%} in {count} of "
            f"{len(table)} rows, and by {misses[worst]:+.0%} for a {race} {sex} of {age}. "
            "A Coxian fit keeps the table's life expectancy."
        )


def table_4_section(rows: pd.DataFrame, until_age: float | None) -> Section:
    """What `stpsa fit mortality --table-4` shows of the rows of `fit_table_4`."""
    same = int((rows["stages"] == rows["printed_stages"]).sum())
    gap = (rows["max_error"] - rows["printed_max_error"]).abs().max()
    text = [
        f"Erlang fits {'over the whole table' if until_age is None else f'until age {until_age:g}'}"
        f": {same} of {len(rows)} stage counts are as printed, and each error is within {gap:.4f} "
        "of the printed one. The life tables are interpolated between 1980 and 1990.",
        "The printed fits appear to ignore the oldest ages: --until-age 82 comes closest to them. "
        "So they overstate life expectancy (LE), which is stages / rate.",
    ]
    labels = ["Race", "Sex", "Age", "Stages", "Printed", "Rate", "Printed", "Error", "Printed"]
    labels += ["LE", "Printed", "Table's"]
    headings = dict(zip([*rows.index.names, *rows.columns], labels, strict=True))
    return Section("Hazen's Table 4", text, [DisplayTable("table_4", "Table 4", rows, headings)])
