"""Diagrams of models: trees, factors and state-transition diagrams.

`views.draw` makes one in three steps. An outline says what to show (`outline`, filled in by
`numeric_outline` or `formula_outline`). A layout places it on a `canvas` (`tree_layout` or
`state_layout`). Then `diagram` renders that with matplotlib. These modules may import
`report.style`, `report.formatting` and the layers below `report`.
"""
