"""Decision trees, stochastic trees and Markov models for health economics, in JAX.

A model is immutable data. Read one from a YAML file with `load`, or build one with `Model`. Each
analysis is a function that takes the model first, and tables are pandas DataFrames.

>>> import stpsa
>>> model = stpsa.load("configs/sick_sicker.yaml")
>>> icers = stpsa.solve(model).icers()
>>> draws = stpsa.psa(model, draws=1000)
>>> axes = stpsa.plot_ceac(draws)

Where to look, with `help(stpsa.NAME)`:

- Models: `load`, `Model`, `check` for likely mistakes, `draw` for a diagram.
- The base case: `solve`; `simulate` for microsimulation; `cycle_errors`.
- Probabilistic sensitivity analysis (PSA): `psa`, `psa_summaries`, `sobol_indices`, `load_draws`;
  `cea` for results from other software.
- Deterministic sensitivity analysis: `tornado`, `one_way`, `two_way`, `thresholds`, `gradients`,
  `scenarios`, `subgroups`.
- Value of information: `evppi`, `evsi`.
- Fitting to data: `calibrate`, `load_life_table`, `fit_mortality`, `fit_incidence`.
- Risk attitude: `risk_aversion`, `certainty_equivalents`.
- Transformations: `merge_subtrees`, `superpose`, `decompose`, `formula`.
- Output: `write_report`, `export_draws`, and the functions named `plot_...`.
- Errors: `ModelError`, `DataError` and `UsageError` are each a `StpsaError`. A result that needs a
  second look comes with a `StpsaWarning`.

The names in `stpsa.__all__` are public, and each is imported when first used. Submodules are not
public. For the command line, run `stpsa --help`.

Importing stpsa turns on JAX's 64-bit mode for the whole process, so that your own `jax.grad` of a
model is accurate too. Import it before making JAX arrays or NumPyro distributions.
"""

import lazy_loader

from stpsa.precision import turn_on_with_jax

turn_on_with_jax()

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if not name.startswith("_")]
del lazy_loader, turn_on_with_jax
