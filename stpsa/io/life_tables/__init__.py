"""Reading life tables as their publishers lay them out, and the bundled tables.

`sources` is the entry point. `series` finds every column of numbers by age, `selection` picks one,
and `mortality` converts it to hazards. `vocabulary` holds the words that labels are matched with.

Imports the modules directly in `io`, and the top-level helpers.
"""
