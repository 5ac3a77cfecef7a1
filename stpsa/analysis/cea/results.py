"""The decision analysis of a PSA, whether its draws were kept or only their sums."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.analysis.cea import statistics
from stpsa.analysis.cea.acceptability import Acceptability, small_count_factor
from stpsa.analysis.cea.icers import icer_rows, icer_table
from stpsa.analysis.cea.wtp import checked_wtp, wtp_grid
from stpsa.errors import warn
from stpsa.model import bound_model_of

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from stpsa.model import Model
    from stpsa.spec.units import Units


class PsaResults(ABC):
    """Where a method takes `wtp`, that is one willingness to pay or many, and the table has a row
    for each. The default is `wtp_grid()`. Net benefit is wtp × effect − cost; in a model with no
    cost it is the effect, and in one with no effect it is minus the cost. A harm counts as a
    negative effect."""

    strategies: tuple[str, ...]
    units: Units
    willingness_to_pay: float | None
    seed: int | None
    model: Model | None
    decisions: Mapping[str, Mapping[str, str]]

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _statistics(self) -> np.ndarray:
        """[(strategy, outcome), statistic]"""

    @abstractmethod
    def _means(self) -> tuple[np.ndarray, np.ndarray]:
        """Each strategy's cost and effect, as they are written."""

    @abstractmethod
    def _sums(self, wtp: np.ndarray) -> Acceptability: ...

    def _default_wtp(self) -> ArrayLike | None:
        return self.willingness_to_pay

    def _evpi_se(self, sums: Acceptability) -> np.ndarray:
        """The standard error of the EVPI in `sums`, which `acceptability` gave, [wtp]."""
        return sums.evpi_se * small_count_factor(sums)

    def _summary(self, table: np.ndarray) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(table, self._pairs(), list(statistics.STATISTICS))

    def summary(self) -> pd.DataFrame:
        """Mean, sd, Monte Carlo error of the mean, and the 95% equal-tailed interval."""
        return self._summary(self._statistics())

    def acceptability(self, wtp: ArrayLike | None = None) -> Acceptability:
        """The arrays behind the tables by willingness to pay."""
        values = self.wtp_grid() if wtp is None else checked_wtp(wtp)
        self._warn_if_policies_change(values)
        return self._sums(values)

    @property
    def has_trade_off(self) -> bool:
        """Whether there are both a cost and an effect, so that willingness to pay matters."""
        return self.units.cost is not None and self.units.effect is not None

    def icers(self) -> pd.DataFrame:
        """The ICER table of the mean costs and mean effects."""
        return icer_table(self.strategies, *self._means(), harm=self.units.is_harm)

    def wtp_grid(self) -> np.ndarray:
        """Round values from 0 that cover the model's willingness to pay and the ICERs."""
        if not self.has_trade_off:
            return np.array([self.willingness_to_pay or 0.0])
        costs, effects = self._means()
        return wtp_grid(costs, self.units.gain(effects), stated=self.willingness_to_pay)

    def _warn_if_policies_change(self, wtp: np.ndarray) -> None:
        """A policy that is the best at both ends of a range is the best all through it."""
        if not (self.model and self.decisions and self.has_trade_off):
            return
        ends = {float(wtp.min()), float(wtp.max()), self.willingness_to_pay} - {None}
        models = [self.model.with_willingness_to_pay(end) for end in ends if end is not None]
        if len({str(bound_model_of(model).policies) for model in models}) > 1:
            warn(
                "The best option at a decision inside a strategy changes with the willingness to "
                "pay, but these results hold one option at all values. To compare every option, "
                "use --policies or model.with_policies()."
            )

    def net_benefit(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """Each strategy's mean net benefit."""
        sums = self.acceptability(wtp)
        return _by_wtp(sums, self._by_strategy(sums.net_benefit))

    def ceac(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """Each strategy's probability of having the best net benefit. Ties are split evenly."""
        sums = self.acceptability(wtp)
        return _by_wtp(sums, self._by_strategy(sums.ceac))

    def frontier(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """The strategy to choose, which has the best mean, and its probability of being best."""
        sums = self.acceptability(wtp)
        columns = {
            "strategy": [self.strategies[index] for index in sums.frontier],
            "probability": sums.on_frontier(sums.ceac),
            "net_benefit": sums.on_frontier(sums.net_benefit),
        }
        return _by_wtp(sums, columns)

    def expected_loss(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """The net benefit that each strategy forgoes, on average, against each draw's best."""
        sums = self.acceptability(wtp)
        return _by_wtp(sums, self._by_strategy(sums.expected_loss))

    def evpi(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """The expected value of perfect information per person, and its standard error."""
        sums = self.acceptability(wtp)
        return _by_wtp(sums, {"evpi": sums.evpi, "se": self._evpi_se(sums)})

    def to_dict(self, wtp: ArrayLike | None = None) -> dict[str, Any]:
        """The results as strict JSON. `wtp` defaults to the model's value, or else to the grid."""
        sums = self.acceptability(self._default_wtp() if wtp is None else wtp)
        table = self._statistics().reshape(len(self.strategies), len(self.units.outcomes), -1)
        by_outcome = [
            {
                outcome: dict(zip(statistics.STATISTICS, row, strict=True))
                for outcome, row in zip(self.units.outcomes, rows, strict=True)
            }
            for rows in table.tolist()
        ]
        return {
            "draws": len(self),
            "seed": None if self.seed is None else int(self.seed),
            "units": {outcome: self.units.unit(outcome) for outcome in self.units.outcomes},
            "strategies": self._by_strategy(by_outcome),
            "decisions": {name: dict(options) for name, options in self.decisions.items()},
            "table": icer_rows(self.strategies, *self._means(), harm=self.units.is_harm),
            "wtp": sums.wtp.tolist(),
            "net_benefit": self._by_strategy(sums.net_benefit.tolist()),
            "ceac": self._by_strategy(sums.ceac.tolist()),
            "frontier": [self.strategies[index] for index in sums.frontier],
            "expected_loss": self._by_strategy(sums.expected_loss.tolist()),
            "evpi": sums.evpi.tolist(),
            "evpi_se": self._evpi_se(sums).tolist(),
        }

    def _pairs(self) -> pd.MultiIndex:
        import pandas as pd

        levels = [self.strategies, self.units.outcomes]
        # Codes in rising order keep the model's order without pandas' warning of an unsorted index.
        codes = np.indices([len(level) for level in levels]).reshape(2, -1)
        return pd.MultiIndex(levels, codes, names=["strategy", "outcome"])

    def _by_strategy(self, rows: Any) -> dict[str, Any]:
        return dict(zip(self.strategies, rows, strict=True))

    def _repr_html_(self) -> str:
        return f"<p>{len(self):,} draws</p>{self.summary().to_html()}"


def _by_wtp(sums: Acceptability, columns: Mapping[str, Any]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(columns, pd.Index(sums.wtp, name="wtp"))
