"""Check the arguments of plots, and restore the index of a table that a user has altered.

A user may have saved, filtered, sorted or concatenated a result, and pandas drops `attrs` in most
of those. So a plot takes its numbers from the columns, by name and never by position, and uses
`attrs` only for labels and marks that it can do without.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

from stpsa.errors import UsageError, suggest, usage_error

if TYPE_CHECKING:
    import pandas as pd

    from stpsa.analysis.cea.draws import Draws

_NUMERIC_KEYS = ("value", "p", "year", "length", "size", "draw")


def table_error(source: str, fault: str, remedy: str = "") -> UsageError:
    remedy = remedy or f"Give a result of stpsa.{source}, with its index and all its columns."
    return usage_error(f"This is not a result of {source} that can be drawn: {fault}.", remedy)


def column_names(result: Any, source: str) -> list[str]:
    """The names of the index's levels and of the columns, less row numbers that pandas added."""
    import pandas as pd

    if not isinstance(result, pd.DataFrame):
        raise table_error(source, f"it is a {type(result).__name__}, not a DataFrame")
    names = [*result.index.names, *result.columns]
    return [n for n in names if isinstance(n, str) and not n.startswith("Unnamed: ")]


def checked_table(
    result: Any,
    source: str,
    keys: Sequence[str],
    numbers: Sequence[str],
    others: Sequence[str] = (),
    *,
    apart_by: Sequence[str] = (),
    may_be_empty: bool = False,
) -> pd.DataFrame:
    """A copy of what `stpsa.<source>` gave, indexed by `keys` even if they have become columns.

    It must have the columns `numbers` and `others`, and no two rows alike in `keys` and `apart_by`.
    """
    import pandas as pd

    known, table = column_names(result, source), result.copy()
    if len(keys) == 1 and keys[0] not in known and _is_relabelled(table.index):
        table = table.rename_axis(keys[0])
    missing = [key for key in keys if key not in (*table.index.names, *table.columns)]
    if missing := missing + [name for name in (*numbers, *others) if name not in table]:
        raise table_error(source, f"it has no '{missing[0]}'")
    if table.columns.has_duplicates:
        raise table_error(source, "two columns have the same name", "Draw one result at a time.")
    if table.empty and not may_be_empty:
        raise table_error(source, "it has no rows", "Keep at least one.")
    levels = []
    for key in keys:
        level = table.index.get_level_values(key) if key in table.index.names else table.pop(key)
        level = _without_blanks(level, key, source)
        levels.append(as_numbers(level, key, source) if key in _NUMERIC_KEYS else level.astype(str))
    table.index = pd.MultiIndex.from_arrays(levels) if len(keys) > 1 else pd.Index(levels[0])
    for name in numbers:
        table[name] = as_numbers(table[name], name, source)
    for name in others:
        _without_blanks(table[name], name, source)
    identity = pd.MultiIndex.from_arrays([*levels, *(table[name] for name in apart_by)])
    if identity.has_duplicates:
        twice = ", ".join(map(str, identity[identity.duplicated()][0]))
        raise table_error(source, f"it has several rows for {twice}", "Draw one result at a time.")
    return table


def _is_relabelled(index: pd.Index) -> bool:
    """Whether the user gave the rows labels of their own, which leaves the index with no name."""
    return list(index.names) == [None] and index.inferred_type == "string"


def _without_blanks(values: Any, name: str, source: str) -> Any:
    if values.isna().any():
        remedy = (
            "Draw one result at a time. If pandas.read_csv took a name such as 'None' for a blank, "
            "give it keep_default_na=False."
        )
        raise table_error(source, f"some rows have no '{name}'", remedy)
    return values


def as_numbers(values: Any, name: str, source: str) -> Any:
    """A column or level as floats, with NaN for a blank."""
    try:
        return values.astype(object).where(values.notna() & (values != ""), "nan").astype(float)
    except (TypeError, ValueError):
        remedy = "Give the numbers unformatted; for decimal commas, read_csv takes decimal=','."
        raise table_error(source, f"'{name}' holds something other than numbers", remedy) from None


def by_strategy(column: pd.Series) -> pd.DataFrame:
    """A column indexed by (row, strategy), as a column for each strategy; NaN where none is."""
    rows, strategies = (column.index.unique(level) for level in (0, 1))
    return column.unstack().reindex(index=rows, columns=strategies)


def checked_index(name: str, known: Collection[str], kind: str) -> int:
    """The index of `name` in `known`, or an error that suggests the nearest name."""
    if name not in known:
        raise usage_error(f"There is no {kind} '{name}'.", suggest(name, known))
    return list(known).index(name)


def require_trade_off(draws: Draws) -> None:
    if not draws.has_trade_off:
        raise usage_error(
            "This plot needs both a cost and an effect, and the model has only one of them.",
            "Use plot_outcome, or the tables ceac(), expected_loss() and evpi().",
        )
