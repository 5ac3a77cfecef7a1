"""The integral of a piecewise linear formula, and its inverse, for many rows at once."""

from __future__ import annotations

import numpy as np

from stpsa.solvers.microsim.mesh import Cells


class Table:
    """A line for each cell of a mesh. Arrays are [row, cell], flattened. After a row's own cells
    comes one in which the formula is 0 for ever."""

    def __init__(self, cells: Cells, *, is_hazard: bool) -> None:
        counts, starts, widths, (mean, rise, *_) = cells
        self.rows, self._size = len(counts), int(counts.max()) + 1
        is_cell = np.arange(self._size) < counts[:, None]
        rise = np.clip(rise, -mean, mean) if is_hazard else rise

        def spread(values: np.ndarray, rest: float = 0.0) -> np.ndarray:
            dense = np.full(is_cell.shape, rest)
            dense[is_cell] = values
            return dense

        ends, areas = spread(starts + widths).max(axis=1), np.zeros(is_cell.shape)
        np.cumsum(spread(mean * widths)[:, :-1], axis=1, out=areas[:, 1:])
        self.totals, self._areas = areas[:, -1], areas.ravel()
        self._starts = np.where(is_cell, spread(starts), ends[:, None]).ravel()
        self._values, self._slopes = spread(mean - rise).ravel(), spread(rise / widths).ravel()
        """At a cell's start, the line's value and half its slope."""

    def _cell(self, rising: np.ndarray, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """By bisection, the last cell of each row that starts at or below x."""
        found = rows * self._size if self.rows > 1 else np.zeros(len(x), int)
        size = self._size
        while half := size // 2:
            found += (rising[half:].take(found, mode="clip") <= x) * half
            size -= half
        return found

    def area(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The integral up to a time."""
        cell = self._cell(self._starts, rows, time)
        since = time - self._starts[cell]
        return self._areas[cell] + since * (self._values[cell] + since * self._slopes[cell])

    def time(self, rows: np.ndarray, area: np.ndarray) -> np.ndarray:
        """The inverse of a hazard's `area`, which is infinite beyond the table."""
        cell = self._cell(self._areas, rows, area)
        rest, half = area - self._areas[cell] + 1e-300, 0.5 * self._values[cell]
        root = np.sqrt(np.abs(half * half + self._slopes[cell] * rest))
        return self._starts[cell] + rest / (half + root)
