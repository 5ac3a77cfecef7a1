"""Building the error for a table in which no results can be found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from stpsa.errors import DataError, Place, data_error
from stpsa.io.error_values import error_fault, is_error
from stpsa.io.grid import Grid
from stpsa.io.layout import find_header
from stpsa.io.results import vocabulary as vocab
from stpsa.io.results.layout import NONE, Wanted, label_headings, wide_columns


def unrecognised(grid: Grid, wanted: Wanted) -> DataError:
    index = 0 if vocab.has_role(grid.rows[0][0]) else find_header(grid, ())
    header, chosen = grid.rows[index], {"strategy": None} | wanted
    if failed := next(filter(is_error, header), None):
        return DataError(error_fault(failed, grid.place(index)))
    if labels := label_headings(replace(grid, rows=grid.rows[index:])):
        del chosen["strategy"]
        if len(wanted) == 2 and len(named := wide_columns(header, wanted)["cost"]) > 1:
            cause = (
                f"Both the column '{labels[0]}' and the headings ({', '.join(list(named)[:4])}) "
                "could name the strategies, so there is no column for the cost."
            )
            remedy = (
                "If the rows are strategies, choose columns with --cost and --effect. If they are "
                "draws, name that column 'draw'. Give each subgroup a file of its own."
            )
            return data_error(grid.place(index), cause, remedy)
    lacking = [c or role for role, c in chosen.items() if not vocab.columns_for(role, header, c)]
    if not lacking:
        return data_error(grid.place(index), "There are no results below the header.", "Add them.")
    others = [h for h in header if not (vocab.has_role(h) or vocab.is_remark(h))]
    if lacking == ["strategy"] and others:
        cause = "There is no column for 'strategy', and no column of names."
        column = f"'{others[0]}'" if others[0] else "the column with no heading"
        remedy = f"If {column} lists the strategies, name it 'strategy'. Otherwise add that column."
        return data_error(grid.place(index), cause, remedy)
    return no_column(grid.place(index), header, lacking)


def no_column(
    place: Place, header: Sequence[str], lacking: Sequence[str], *, unread: Sequence[str] = ()
) -> DataError:
    """The error for the `lacking` columns. `unread` are unused columns that could be them."""
    listed = ", ".join(f"'{name[:40]}'" for name in header[:12] if name)
    remedy = (
        "Name the columns strategy, cost, effect and perhaps draw; or give each strategy a pair "
        "such as cost_A and effect_A. --cost and --effect choose columns of other names."
    )
    if unread:
        remedy += (
            f" If '{unread[0][:40]}' is no {lacking[0]}, give --{lacking[0]} {NONE} to compare "
            "without one."
        )
    if any(map(vocab.is_derived, header)):
        remedy += " With increments alone, add the comparator, with a cost and an effect of 0."
    cause = f"There is no column for {' or '.join(map(repr, lacking))} among {listed}."
    return data_error(place, cause, remedy)
