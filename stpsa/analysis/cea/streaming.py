"""A PSA that keeps sums and not draws, so that its memory does not grow with their number."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import reduce
from operator import add
from typing import TYPE_CHECKING

import numpy as np

from stpsa.analysis.cea.acceptability import Acceptability, acceptability
from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.cea.results import PsaResults
from stpsa.analysis.cea.wtp import checked_wtp
from stpsa.errors import usage_error
from stpsa.fitting.bayes.arviz_support import TAILS

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# The first block places each tail's quantile to within 0.0012; these are 12 times as wide.
_LEVELS = np.concatenate([tail + np.linspace(-0.015, 0.015, 61) for tail in TAILS])
_SUMS = [field.name for field in fields(Acceptability) if field.name not in ("wtp", "draws")]


@dataclass(frozen=True)
class StreamingReference:
    """What each block is measured against, taken from the first. Rows are (strategy, outcome)."""

    wtp: tuple[float, ...]
    centres: tuple[float, ...]
    edges: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, pilot: Draws, wtp: ArrayLike | None) -> StreamingReference:
        rows = pilot.values.reshape(-1, len(pilot))
        wtp_values = pilot.wtp_grid() if wtp is None else checked_wtp(wtp)
        edges = np.quantile(rows, _LEVELS, axis=1, method="nearest").T.tolist()
        return cls(
            tuple(wtp_values.tolist()),
            tuple(np.median(rows, axis=1).tolist()),
            tuple(map(tuple, edges)),
        )

    def sums(self, draws: Draws) -> tuple[np.ndarray, ...]:
        """Arrays that add up over blocks."""
        rows = draws.values.reshape(-1, len(draws))
        centred = rows - np.array(self.centres)[:, None]
        counts = [
            _counts(row, np.array(edges)) for row, edges in zip(rows, self.edges, strict=True)
        ]
        curves = acceptability(*draws.benefit_terms(), np.array(self.wtp))
        moments = centred.sum(axis=1), np.einsum("rd,rd->r", centred, centred)
        return (*moments, np.array(counts), *(getattr(curves, name) for name in _SUMS))


def _counts(row: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each edge, the draws below it and those at most it, which differ where values repeat."""
    half = len(edges) // 2
    low, high = edges[half - 1], edges[half]
    is_middle = (row > low) & (row < high)
    tails = np.sort(row[~is_middle])
    counts = np.stack([np.searchsorted(tails, edges, side) for side in ("left", "right")], axis=1)  # type: ignore[call-overload]
    counts[half:] += is_middle.sum()
    return np.asarray(counts.ravel())


def added(parts: list[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
    return tuple(reduce(add, arrays) for arrays in zip(*parts, strict=True))


class Summaries(PsaResults):
    """The tables of `Draws`, at the values of willingness to pay that the PSA was given.

    The ends of each 95% interval come from a histogram, well within their Monte Carlo error.
    """

    def __init__(
        self, pilot: Draws, count: int, gauge: StreamingReference, sums: tuple[np.ndarray, ...]
    ) -> None:
        self.strategies, self.units, self.seed = pilot.strategies, pilot.units, pilot.seed
        self.model, self.decisions = pilot.model, pilot.decisions
        self.willingness_to_pay, self._count = pilot.willingness_to_pay, count
        total, squares, counts, *curves = sums
        self._curves = Acceptability(np.array(gauge.wtp), count, *curves)
        sd = np.sqrt(np.maximum(squares - total**2 / count, 0) / max(count - 1, 1))
        ends = [
            np.interp(TAILS, seen / count, np.repeat(e, 2))
            for seen, e in zip(counts, gauge.edges, strict=True)
        ]
        self._table = np.column_stack([gauge.centres + total / count, sd, sd / count**0.5, ends])

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"Summaries of {len(self):,} draws\n{self.summary()}"

    def wtp_grid(self) -> np.ndarray:
        return self._curves.wtp

    def _default_wtp(self) -> ArrayLike | None:
        return (
            self.willingness_to_pay
            if self.willingness_to_pay in self._curves.wtp.tolist()
            else None
        )

    def _statistics(self) -> np.ndarray:
        return self._table.copy()

    def _means(self) -> tuple[np.ndarray, np.ndarray]:
        return self.units.cost_and_effect(self._table[:, 0].reshape(len(self.strategies), -1))

    def _sums(self, wtp: np.ndarray) -> Acceptability:
        known = self._curves.wtp.tolist()
        if missing := [w for w in wtp.tolist() if w not in known]:
            cause = (
                f"The draws were not kept, nor summed at a willingness to pay of {missing[0]:g}."
            )
            raise usage_error(cause, "Give it to the PSA as `wtp`.")
        columns = [known.index(w) for w in wtp.tolist()]
        picked = {name: getattr(self._curves, name)[:, columns] for name in _SUMS}
        return replace(self._curves, wtp=wtp, **picked)
