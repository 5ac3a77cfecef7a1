"""The analyses. Each takes a `Model`, or the results of another analysis, and most return tables.

- `base_case`: totals, cohort traces and variances at the base case.
- `sampling`, `psa`: parameter draws, probabilistic sensitivity analysis and microsimulation.
- `cea`: ICERs, acceptability curves and stored results.
- `sensitivity`: deterministic sensitivity analysis, thresholds and scenarios.
- `voi`: the value of information.
- `risk`: risk attitude over the length of life.
- `calibration`: fitting parameters to targets.
- `check`: validating a model.

May import `stpsa.model` and the layers below it, but not `transforms`, `report` or `cli`.
"""
