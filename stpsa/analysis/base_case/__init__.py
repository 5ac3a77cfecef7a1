"""The base case: `solve`, its `Solution`, and the error of cutting time into cycles.

`solution` is the public front, and the modules beside it compute its tables. May import `cea`, and
the layers below `analysis`.
"""
