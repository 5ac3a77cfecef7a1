"""The result of a probabilistic sensitivity analysis, and the decision analysis of it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.analysis.cea import statistics, storage
from stpsa.analysis.cea.acceptability import Acceptability, acceptability, small_count_factor
from stpsa.analysis.cea.results import PsaResults
from stpsa.analysis.cea.wtp import checked_wtp
from stpsa.analysis.sampling.standard_errors import error_of_losses, error_of_mean, error_of_sets
from stpsa.fitting.bayes.arviz_support import to_container

if TYPE_CHECKING:
    import pandas as pd

    from stpsa.model import Model
    from stpsa.spec.units import Units


@dataclass(frozen=True, eq=False, repr=False)
class Draws(PsaResults):
    """Every outcome of every strategy in every draw, with the inputs that were drawn."""

    strategies: tuple[str, ...]
    units: Units
    values: np.ndarray
    """[strategy, outcome, draw]."""
    inputs: Mapping[str, np.ndarray]
    """Uncertain parameter -> [draw]."""
    willingness_to_pay: float | None = None
    seed: int | None = None
    model: Model | None = None
    decisions: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """Strategy -> decision node -> the option that was held fixed over all draws."""
    replicates: int | None = None
    """For Sobol points, the number of independent sets, whose draws alternate. Standard errors then
    come from the spread between the sets."""
    _latest: list[Acceptability] = field(default_factory=list, init=False)

    def __len__(self) -> int:
        return self.values.shape[-1]

    def __repr__(self) -> str:
        return (
            f"<Draws: {len(self):,} of {', '.join(self.units.outcomes)} "
            f"for {', '.join(self.strategies)}; {len(self.inputs)} uncertain parameters>"
        )

    @property
    def outcomes(self) -> pd.DataFrame:
        """A row for each draw, and a column for each (strategy, outcome)."""
        import pandas as pd

        index = pd.RangeIndex(len(self), name="draw")
        return pd.DataFrame(self._rows().T, index, self._pairs(), copy=True)

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each draw, and a column for each uncertain parameter."""
        import pandas as pd

        return pd.DataFrame(dict(self.inputs), pd.RangeIndex(len(self), name="draw"))

    @property
    def costs(self) -> np.ndarray:
        """[strategy, draw]; zeros in a model with no cost."""
        return self.units.cost_and_effect(self.values)[0]

    @property
    def effects(self) -> np.ndarray:
        """[strategy, draw]; zeros in a model with no effect. More is better: a harm is negated."""
        return self.units.gain(self.units.cost_and_effect(self.values)[1])

    @property
    def uncertain(self) -> bool:
        """Whether these are draws of something. Those from elsewhere may come without inputs."""
        return bool(self.inputs) or (self.model is None and len(self) > 1)

    def summary(self) -> pd.DataFrame:
        """By ArviZ: mean, sd, Monte Carlo error of the mean, and the 95% equal-tailed interval."""
        return self._summary(self._with_error(statistics.summarise_with_arviz(self._rows())))

    def _statistics(self) -> np.ndarray:
        return self._with_error(statistics.summarise(self._rows()))

    def _sums(self, wtp: np.ndarray) -> Acceptability:
        # Tables and plots tend to ask for the same values in turn.
        if not any(np.array_equal(sums.wtp, wtp) for sums in self._latest):
            self._latest[:] = [acceptability(*self.benefit_terms(), wtp)]
        return self._latest[0]

    def net_benefit_by_draw(self, wtp: float) -> np.ndarray:
        """[strategy, draw], at one willingness to pay."""
        costs, effects = self.benefit_terms()
        return checked_wtp([wtp]) * effects - costs

    def to_arviz(self) -> Any:
        """ArviZ's container. Its `posterior` has the variables `outcomes` and `parameters`."""
        return to_container(storage.to_dataset(self, self.values, self.inputs, self.replicates))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file for `load_draws`, which ArviZ and xarray can also open."""
        storage.write(storage.to_dataset(self, self.values, self.inputs, self.replicates), path)

    def _with_error(self, table: np.ndarray) -> np.ndarray:
        if self.replicates:
            errors = [error_of_mean(row, self.replicates) for row in self._rows()]
            table[:, statistics.STATISTICS.index("mcse")] = errors
        return table

    def _evpi_se(self, sums: Acceptability) -> np.ndarray:
        return evpi_error(self, sums)

    def benefit_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Costs and effects for wtp × effect − cost; a lone effect counts as a negative cost."""
        if self.units.cost is None:
            return -self.effects, self.costs
        return self.costs, self.effects

    def _means(self) -> tuple[np.ndarray, np.ndarray]:
        costs, effects = self.units.cost_and_effect(self.values)
        return statistics.means(costs), statistics.means(effects)

    def _rows(self) -> np.ndarray:
        return self.values.reshape(-1, len(self))


def evpi_error(draws: Draws, sums: Acceptability) -> np.ndarray:
    """The standard error [wtp] of the EVPI in `sums`, which `draws.acceptability` gave."""
    if not (sets := draws.replicates):
        return sums.evpi_se * small_count_factor(sums)
    costs, effects = draws.benefit_terms()
    parts = (acceptability(costs[:, k::sets], effects[:, k::sets], sums.wtp) for k in range(sets))
    spread = error_of_sets(np.array([sums.on_frontier(part.expected_loss) for part in parts]))
    tails = [
        error_of_losses(draws.net_benefit_by_draw(wtp), best, sets)
        for wtp, best in zip(sums.wtp, sums.frontier, strict=True)
    ]
    return np.asarray(np.maximum(spread, tails))


def load_draws(path: str | os.PathLike[str]) -> Draws:
    """Read what `Draws.save` wrote."""
    return Draws(**storage.read(path))
