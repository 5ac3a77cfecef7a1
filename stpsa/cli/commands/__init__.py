"""The commands, each a function that is listed in `cli.command_list`.

A function's docstring is the command's `--help`, and its parameters' names are the flags, so
renaming a parameter changes the command line. Commands call the public API and hand the result to
`cli.output`. They import JAX, pandas and matplotlib only inside functions.
"""
