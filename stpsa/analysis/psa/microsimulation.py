"""Following individual patients, to see how outcomes vary between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa import limits
from stpsa.analysis.psa.runner import runner_for
from stpsa.analysis.sampling.streams import stream
from stpsa.arguments import checked_seed, require_memory, whole
from stpsa.errors import warn
from stpsa.lowering.reward_process import Policy
from stpsa.model import Model, bound_model_of, warns_of_model
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.execution.blocks import Progress
from stpsa.runtime.execution.checkpoints import Folder
from stpsa.runtime.execution.tasks import BlockResult

if TYPE_CHECKING:
    import pandas as pd

    from stpsa.solvers.microsim.simulator import Microsimulator

PATIENT_BLOCK = 4096
QUANTILES = {"lower": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "upper": 0.975}
_BINS = 40
_FAR, _MIN_JUDGED = 4.5, 100
"""In standard errors; and the patients that it takes to trust one."""


def microsimulator_for(bound: BoundModel, strategy: str) -> Microsimulator:
    compiled: dict[Any, Any] = bound.compiled.jitted
    if ("walker", strategy) not in compiled:
        names = [names for names, _ in bound.tables]
        compiled["walker", strategy] = bound.compiled.kind.microsimulator(
            bound.compiled.processes[strategy], names
        )
    return compiled["walker", strategy]  # type: ignore[no-any-return]


def patient_seed(seed: int, block: int) -> int:
    return int(stream(seed, block, "patients").integers(2**63))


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
    elif len(distinct := np.unique(values[:, :PATIENT_BLOCK].round(9))) > 1:
        # Whole cycles come in even steps, and bins that fit them show no comb.
        steps = (distinct - distinct[0]) / (gap := np.diff(distinct).min())
        if steps[-1] < 1e4 and np.allclose(steps, steps.round(), atol=1e-3):
            width = gap * np.ceil((high - low) / gap / _BINS - 1e-6)
            return np.arange(low - gap / 2, high + width, width)
    return np.linspace(low, high, _BINS + 1)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Each patient's outcomes under each strategy. Patient i has the same luck in all."""

    model: Model
    values: np.ndarray
    """[strategy, outcome, patient]"""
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
        """A row for each patient, and a column for each (strategy, outcome)."""
        import pandas as pd

        frames = [pd.DataFrame(rows.T, columns=list(self.model.outcomes)) for rows in self.values]
        table = pd.concat(frames, axis=1, keys=self.model.strategies, names=["strategy", "outcome"])
        return table.rename_axis("patient")

    def summary(self) -> pd.DataFrame:
        """The mean and its standard error (mcse), and the spread between patients."""
        import pandas as pd

        each = self._each(_statistics, self.values)
        frames = {strategy: pd.DataFrame(rows).T for strategy, rows in each.items()}
        return pd.concat(frames, names=["strategy", "outcome"])

    def histories(self, patients: int = 5) -> pd.DataFrame:
        """When the first few patients enter each state, and how they end."""
        import pandas as pd

        bound, rows = bound_model_of(self.model), []
        count = min(whole(patients, "The number of histories", 1, PATIENT_BLOCK), len(self))
        for strategy in self.model.strategies:
            simulator = microsimulator_for(bound, strategy)
            events = simulator.histories(
                simulator.prepare(bound.tables), patient_seed(self.seed, 0), count
            )
            rows += [(strategy, *event) for event in events]
        table = pd.DataFrame(rows, columns=["strategy", "patient", "time", "node"])
        return table.set_index(["strategy", "patient"])

    def to_dict(self) -> dict[str, Any]:
        """What `stpsa simulate --json` prints. Differences are from the first strategy."""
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
    """Totals [strategy, outcome, patient] for one block of the (seed, patients) in all."""
    bound, (seed, patients) = bound_model_of(model), spec
    simulators = _prepared_walkers(bound)
    totals = [
        w.totals(arrays, patient_seed(seed, block), PATIENT_BLOCK) for w, arrays in simulators
    ]
    return (np.array(totals)[..., : patients - block * PATIENT_BLOCK],)


@lru_cache(maxsize=2)
def _prepared_walkers(bound: BoundModel) -> list[tuple[Microsimulator, Any]]:
    simulators = [microsimulator_for(bound, strategy) for strategy in bound.compiled.processes]
    return [(simulator, simulator.prepare(bound.tables)) for simulator in simulators]


def mean_of_patients(
    bound: BoundModel,
    policies: Mapping[str, Policy],
    patients: int,
    seed: int,
    draw: int,
    inputs: np.ndarray,
) -> np.ndarray:
    """Means [strategy, outcome] of new patients, at one draw of the uncertain parameters."""
    names, _ = bound.table()
    values = bound.values | dict(zip(bound.uncertain, inputs, strict=True))
    tables = [
        (names, np.array([values[n] for n in names]).reshape(-1, 1)),
        bound.policy_table(policies),
    ]
    width = min(PATIENT_BLOCK, 2 ** (patients - 1).bit_length())
    firsts = range(0, patients, width)
    seeds = stream(seed, draw, "patients of a draw").integers(2**63, size=len(firsts)).tolist()
    sums = np.zeros_like(bound.totals)
    for s, strategy in enumerate(bound.compiled.processes):
        simulator = microsimulator_for(bound, strategy)
        arrays = simulator.prepare(tables)
        for first, own in zip(firsts, seeds, strict=True):
            sums[s] += simulator.totals(arrays, own, width)[:, : patients - first].sum(axis=1)
    return sums / patients


def _warn_if_far_from_exact(bound: BoundModel, values: np.ndarray) -> None:
    """Where a heavy tail or a rare event makes much of a mean, a sample runs low in both its mean
    and its spread, and so cannot tell by itself."""
    if values.shape[-1] < _MIN_JUDGED:
        return
    means, errors = values.mean(axis=-1), values.std(axis=-1, ddof=1) / values.shape[-1] ** 0.5
    allowed = _FAR * errors + 1e-3 * np.abs(bound.totals) + 1e-12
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
    """Follow patients through every strategy at the base case, with common random numbers.

    `scheduler` and `checkpoints` are as in `psa`.
    """
    bound = bound_model_of(model)
    count, seed = whole(patients, "The number of patients", 1, limits.DRAWS), checked_seed(seed)
    require_memory(count * bound.totals.size, "Ask for fewer patients.")
    values, firsts = np.empty((*bound.totals.shape, count)), range(0, count, PATIENT_BLOCK)
    results = runner_for(model, scheduler, checkpoints)(patient_block, (seed, count), len(firsts))
    for first, (totals,) in zip(firsts, results, strict=True):
        values[..., first : first + PATIENT_BLOCK] = totals
        if progress:
            progress("Patients", first + totals.shape[-1], count)
    _warn_if_far_from_exact(bound, values)
    return Simulation(model, values, seed)
