"""Recomputing the published results that the examples come from, for `stpsa reproduce`.

`printed_values` reads what the papers printed. `recomputed` and `erlang_table` compute our values,
`comparison` checks one against the other, and `report` writes the page. This package may import
`report` and the layers below it, but not `cli`.
"""
