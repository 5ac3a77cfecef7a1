"""Running a model many times: probabilistic sensitivity analysis (PSA) and microsimulation.

Of the other analyses, this imports only `sampling` and `cea`.
"""
