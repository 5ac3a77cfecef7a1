"""Microsimulation: following individual patients, to see how outcomes vary between them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa import limits
from stpsa.analysis.psa.runner import runner_for, with_progress
from stpsa.analysis.sampling.streams import stream
from stpsa.arguments import checked_seed, require_memory, whole
from stpsa.errors import warn
from stpsa.model import Model, bound_model_of, warns_of_model
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.execution.tasks import BlockResult, Folder, Progress
from stpsa.runtime.solving import InputTables
from stpsa.solvers.microsim.variates import first_counters

if TYPE_CHECKING:
    import pandas as pd

    from stpsa.solvers.microsim.simulator import Microsimulator

PATIENT_BLOCK = 2**15
QUANTILES = {"lower": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "upper": 0.975}
_BINS, _FIRST_FEW = 40, 4096
_MAX_STANDARD_ERRORS, _MIN_PATIENTS_TO_CHECK = 4.5, 100
_TRIAL_PATIENTS = 1000
_PATIENTS_AT_ONCE, _DRAWS_AT_ONCE, _PROVED_TOGETHER = 2**19, 512, 2


def _simulators(bound: BoundModel, tables: InputTables) -> list[Microsimulator]:
    """One for each strategy. Only the first of the tables may differ between draws."""
    cache: dict[Any, list[Microsimulator]] = bound.compiled.jitted  # type: ignore[assignment]
    names = tuple(tuple(names) for names, _ in tables)
    if (key := ("microsimulators", names)) not in cache:
        kind, processes = bound.compiled.kind, bound.compiled.processes.values()
        cache[key] = [kind.microsimulator(process, names) for process in processes]
        for simulator in cache[key]:
            simulator.validates = bound.compiled.only_simulated is not None
    return cache[key]


@lru_cache(maxsize=2)
def _at_base_case(bound: BoundModel) -> list[tuple[Microsimulator, Any]]:
    """Each strategy's simulator, and what it has prepared."""
    tables = [((), np.zeros((0, 1))), *bound.tables]
    return [(simulator, simulator.prepare(tables)) for simulator in _simulators(bound, tables)]


def _counters(seed: int, patients: range) -> np.ndarray:
    return first_counters(stream(seed, 0, "patients").integers(2**63, size=1), patients)


def require_valid_base_case(bound: BoundModel) -> None:
    """Solve it, or if it can only be simulated, follow some patients, who check what they meet."""
    if not bound.compiled.only_simulated:
        _ = bound.totals
        return
    for simulator, prepared in _at_base_case(bound):
        simulator.sums(prepared, _counters(0, range(_TRIAL_PATIENTS)))


def draws_in_block(patients: int) -> int:
    """How many draws of a PSA to simulate together."""
    return min(2 ** max((_PATIENTS_AT_ONCE // patients).bit_length() - 1, 0), _DRAWS_AT_ONCE)


def compiles(bound: BoundModel, tables: InputTables) -> bool:
    return any(simulator.compiles for simulator in _simulators(bound, tables))


def doubtful_draws(bound: BoundModel, tables: InputTables) -> np.ndarray:
    """The draws of the first of the `tables` that must be solved to tell whether they are valid."""
    (names, inputs), *fixed = tables
    valid = np.ones(inputs.shape[1], bool)
    for simulator in _simulators(bound, tables):
        count = _PROVED_TOGETHER * simulator.draws_at_once
        for some in (slice(first, first + count) for first in range(0, len(valid), count)):
            valid[some] &= simulator.proved_valid([(names, inputs[:, some]), *fixed])
    return np.flatnonzero(~valid)


def mean_of_patients(
    bound: BoundModel, tables: InputTables, seeds: np.ndarray, patients: int
) -> np.ndarray:
    """Means [strategy, outcome, draw] of new patients in each draw of the first of the `tables`."""
    (names, inputs), *fixed = tables
    sums = np.zeros((*bound.shape, len(seeds)))
    simulators = _simulators(bound, tables)
    count = min(simulator.draws_at_once for simulator in simulators)
    for some in (slice(first, first + count) for first in range(0, len(seeds), count)):
        prepared = [each.prepare([(names, inputs[:, some]), *fixed]) for each in simulators]
        for first in range(0, patients, _PATIENTS_AT_ONCE):
            counters = first_counters(seeds[some], range(patients)[first:][:_PATIENTS_AT_ONCE])
            for s, simulator in enumerate(simulators):
                sums[s, :, some] += simulator.sums(prepared[s], counters)
    return sums / patients


def _moments(values: np.ndarray) -> dict[str, float]:
    sd = float(values.std(ddof=1)) if len(values) > 1 else 0.0
    return {"mean": float(values.mean()), "sd": sd, "mcse": sd / len(values) ** 0.5}


def _statistics(values: np.ndarray) -> dict[str, float]:
    quantiles = np.quantile(values, list(QUANTILES.values())).tolist()
    return _moments(values) | dict(zip(QUANTILES, quantiles, strict=True))


def bin_edges(values: np.ndarray) -> np.ndarray:
    """Bins for [strategy, patient], shared so that strategies can be compared."""
    low, high = values.min(), values.max()
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        low, high = low - 0.5 - 1e-3 * abs(low), high + 0.5 + 1e-3 * abs(high)
    elif len(distinct := np.unique(values[:, :_FIRST_FEW].round(9))) > 1:
        # Totals of whole cycles lie on a grid. Bins aligned with it avoid a comb pattern.
        steps = (distinct - distinct[0]) / (gap := np.diff(distinct).min())
        if steps[-1] < 1e4 and np.allclose(steps, steps.round(), atol=1e-3):
            width = gap * np.ceil((high - low) / gap / _BINS - 1e-6)
            return np.arange(low - gap / 2, high + width, width)
    return np.linspace(low, high, _BINS + 1)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`: each patient's outcomes under each strategy.

    Patient i has the same random numbers in every strategy. `len(simulation)` counts the patients.

    Attributes
    ----------
    model : Model
        The model that was simulated.
    values : numpy.ndarray
        The outcomes, as [strategy, outcome, patient].
    seed : int
        The seed of the random numbers.
    """

    model: Model
    values: np.ndarray
    seed: int

    def __len__(self) -> int:
        return self.values.shape[-1]

    def __repr__(self) -> str:
        return f"{len(self):,} patients through {self.model.name}\n{self.summary()}"

    def _each(self, describe: Any, values: np.ndarray, first: int = 0) -> dict[str, Any]:
        return {
            strategy: {o: describe(row) for o, row in zip(self.model.outcomes, rows, strict=True)}
            for strategy, rows in zip(self.model.strategies[first:], values[first:], strict=True)
        }

    @property
    def outcomes(self) -> pd.DataFrame:
        """A table indexed by `patient`, with a column for each (`strategy`, `outcome`)."""
        import pandas as pd

        frames = [pd.DataFrame(rows.T, columns=list(self.model.outcomes)) for rows in self.values]
        table = pd.concat(frames, axis=1, keys=self.model.strategies, names=["strategy", "outcome"])
        return table.rename_axis("patient")

    def summary(self) -> pd.DataFrame:
        """Summarise each outcome of each strategy over the patients.

        Returns
        -------
        pandas.DataFrame
            Indexed by (`strategy`, `outcome`). The columns are `mean`, `sd`, `mcse` (the standard
            error of the mean), and the quantiles `lower` (2.5%), `q25`, `median`, `q75` and `upper`
            (97.5%).
        """
        import pandas as pd

        each = self._each(_statistics, self.values)
        frames = {strategy: pd.DataFrame(rows).T for strategy, rows in each.items()}
        return pd.concat(frames, names=["strategy", "outcome"])

    def histories(self, patients: int = 5) -> pd.DataFrame:
        """Tabulate when the first few patients enter each state, and how they end.

        Parameters
        ----------
        patients : int, default 5
            How many patients, up to 4096. No more are shown than were simulated.

        Returns
        -------
        pandas.DataFrame
            A row for each event, indexed by (`strategy`, `patient`). The columns are the `time`,
            in the model's time unit, and the `node` that is entered.

        Raises
        ------
        UsageError
            If `patients` is not a whole number from 1 to 4096.
        """
        import pandas as pd

        count = min(whole(patients, "The number of histories", 1, _FIRST_FEW), len(self))
        simulators, rows = _at_base_case(bound_model_of(self.model)), []
        for strategy, (simulator, prepared) in zip(self.model.strategies, simulators, strict=True):
            events = simulator.histories(prepared, _counters(self.seed, range(count)))
            rows += [(strategy, *event) for event in events]
        table = pd.DataFrame(rows, columns=["strategy", "patient", "time", "node"])
        return table.set_index(["strategy", "patient"])

    def to_dict(self) -> dict[str, Any]:
        """Give the results as JSON data, as `stpsa simulate --json` does.

        Returns
        -------
        dict
            `patients`, `seed`, `units`, `strategies` (the statistics of `summary`), `differences`
            (the `mean`, `sd` and `mcse` of each later strategy less the first) and `histograms`
            (for each outcome, the bins' `edges` and each strategy's `counts`).
        """
        histograms = {}
        for outcome, values in zip(self.model.outcomes, self.values.swapaxes(0, 1), strict=True):
            edges = bin_edges(values)
            counts = (np.histogram(row, edges)[0].tolist() for row in values)
            by_strategy = dict(zip(self.model.strategies, counts, strict=True))
            histograms[outcome] = {"edges": edges.tolist(), "counts": by_strategy}
        return {
            "patients": len(self),
            "seed": self.seed,
            "units": {outcome: self.model.units.unit(outcome) for outcome in self.model.outcomes},
            "strategies": self._each(_statistics, self.values),
            "differences": self._each(_moments, self.values - self.values[0], first=1),
            "histograms": histograms,
        }


def patient_block(model: Model, spec: tuple[int, int], block: int) -> BlockResult:
    """Totals [strategy, outcome, patient] of one block. `spec` is the seed and all the patients."""
    bound, (seed, patients) = bound_model_of(model), spec
    counters = _counters(seed, range(patients)[block * PATIENT_BLOCK :][:PATIENT_BLOCK])
    totals = [each.totals(prepared, counters)[:, 0] for each, prepared in _at_base_case(bound)]
    return (np.array(totals),)


def _warn_if_far_from_exact(bound: BoundModel, values: np.ndarray) -> None:
    """Compare with the exact means. A sample that misses a heavy tail or a rare event has both a
    low mean and a low standard error, so it cannot reveal the problem by itself.
    """
    if values.shape[-1] < _MIN_PATIENTS_TO_CHECK or bound.compiled.only_simulated:
        return
    means, errors = values.mean(axis=-1), values.std(axis=-1, ddof=1) / values.shape[-1] ** 0.5
    allowed = _MAX_STANDARD_ERRORS * errors + 1e-3 * np.abs(bound.totals) + 1e-12
    for s, o in np.argwhere(np.abs(means - bound.totals) > allowed)[:1]:
        warn(
            f"In strategy '{list(bound.compiled.processes)[s]}', the simulated mean of "
            f"{bound.definition.units.outcomes[o]} is {means[s, o]:.4g}, but the exact one is "
            f"{bound.totals[s, o]:.4g}. Much of it comes from patients too rare for this sample, "
            "so its standard error is too small. Use more patients, or a horizon, or the exact "
            "totals."
        )


@warns_of_model
def simulate(
    model: Model,
    *,
    patients: int = 10_000,
    seed: int = 0,
    scheduler: Any = None,
    checkpoints: Folder = None,
    progress: Progress | None = None,
) -> Simulation:
    """Run a microsimulation: follow individual patients through every strategy, at the base case.

    The strategies use common random numbers, so patient i can be compared between them.

    Parameters
    ----------
    model : Model
        The model.
    patients : int, default 10000
        The number of patients in each strategy.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same results.
    scheduler : str or distributed.Client, optional
        A Dask scheduler's address, or a client. By default, this machine's cores do the work. The
        results are the same either way.
    checkpoints : str or os.PathLike, optional
        A folder for finished blocks, from which the same call resumes after an interruption. By
        default, none are kept.
    progress : callable, optional
        Called as `progress(task, done, total)`, with a name and two counts, as work is finished.

    Returns
    -------
    Simulation
        Each patient's outcomes under each strategy.

    Raises
    ------
    ModelError
        If the base case is invalid.
    UsageError
        If an argument is out of range, the results would not fit in memory, the model cannot be
        simulated (as when patients change state too often), or Dask fails.
    DataError
        If a checkpoint cannot be written.

    Warns
    -----
    StpsaWarning
        If a simulated mean is far from the exact one, as when the sample misses a rare event.

    See Also
    --------
    solve : The exact means.
    psa : With `patients`, a microsimulation in each draw of the parameters.

    Examples
    --------
    >>> simulation = stpsa.simulate(stpsa.load("configs/stroke.yaml"), patients=2000)
    >>> simulation.summary().loc[("Medical", "qaly"), ["mean", "median"]].round().tolist()
    [9.0, 7.0]
    """
    bound = bound_model_of(model)
    count, seed = whole(patients, "The number of patients", 1, limits.DRAWS), checked_seed(seed)
    require_valid_base_case(bound)
    require_memory(count * math.prod(bound.shape), "Ask for fewer patients.")
    values, firsts = np.empty((*bound.shape, count)), range(0, count, PATIENT_BLOCK)
    results = runner_for(model, scheduler, checkpoints)(patient_block, (seed, count), len(firsts))
    results = with_progress(results, progress, "Patients", count, PATIENT_BLOCK)
    for first, (totals,) in zip(firsts, results, strict=True):
        values[..., first : first + PATIENT_BLOCK] = totals
    _warn_if_far_from_exact(bound, values)
    return Simulation(model, values, seed)
