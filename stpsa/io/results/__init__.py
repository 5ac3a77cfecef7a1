"""Reading costs and effects that other software computed, as means or as PSA draws.

`layout` finds the table in a grid, and `reader` converts it to arrays. A long table has a row for
each strategy and draw. A wide table has a row for each draw, and names the strategies in its
headings. `vocabulary` holds the words that headings are matched with.

Imports the modules directly in `io`, and the top-level helpers.
"""
