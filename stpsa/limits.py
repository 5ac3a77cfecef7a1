"""Size limits, far above real use, which stop a model or a file from exhausting the machine.

docs/limits.md must state each of them.
"""

FILE_BYTES = 5_000_000
"""A model file. Also the characters in a model's keys and values, with its aliases written out."""
DATA_BYTES = 200_000_000
"""One data file, an unzipped workbook, or all the files that a model reads."""
CELLS = 20_000_000
"""Cells in one data file."""
NESTING = 40
ENTRIES = 500_000
"""Keys and list items in a model, with its aliases written out."""
MEMBERS = {
    "parameters": 20_000,
    "strategies": 1_000,
    "scenarios": 1_000,
    "subgroups": 1_000,
    "tables": 1_000,
    "curves": 1_000,
    "targets": 10_000,
    "correlations": 1_000,
    "outcomes": 100,
    "factors": 100,
}
"""The keys of each section."""
FORMULA_CHARACTERS = 10_000
TERMS = 2_000_000
"""Operations in all formulas, written out for every strategy, step of a tunnel and path."""
STATES = 20_000
"""States in one strategy, with tunnels and factors written out."""
DENSE_STATES = 4_000
"""States that a method may hold in one dense matrix."""
VERTICES = 200_000
"""Nodes of any kind in one strategy, with shared subtrees written out."""
STAGES = 1_000
"""Stages of an Erlang or a Coxian distribution."""
CYCLES = 200_000
WORK = 1e12
"""Operations for the base case, each of roughly a nanosecond."""
DRAWS = 1_000_000_000
RATE = 1e15
HORIZON = 1e12
AGE = 150
"""Years, in a model or a life table."""
FITTED_AGE = 200
"""Years, in the data of a mortality fit. A fit also follows a life table for at most this long."""
