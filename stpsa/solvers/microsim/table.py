"""The integral of a piecewise linear formula, and its inverse, for many rows at once."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stpsa.solvers.microsim.mesh import Cells

_SHIFT, _BUCKETS = 47, 32 * 12
_LOWEST = np.float64(2.0**-8).view(np.int64) >> _SHIFT


def _bucket(area: np.ndarray) -> np.ndarray:
    """A number's leading bits: 32 buckets to each doubling, over the usual range of a hazard."""
    buckets = area.view(np.int64) >> _SHIFT
    buckets -= _LOWEST
    return np.asarray(buckets.clip(0, _BUCKETS - 1, out=buckets))


class Table:
    """A line for each cell of a mesh. Arrays are [row, cell], flattened. After a row's own cells
    comes one in which the formula is 0 for ever. A table of one row serves for any."""

    def __init__(self, cells: Cells, *, is_hazard: bool) -> None:
        counts, starts, widths, (mean, rise, *_) = cells
        self._rows, self._size = len(counts), int(counts.max()) + 1
        is_cell = np.arange(self._size) < counts[:, None]
        rise = np.clip(rise, -mean, mean) if is_hazard else rise

        def spread(values: np.ndarray) -> np.ndarray:
            dense = np.zeros(is_cell.shape)
            dense[is_cell] = values
            return dense

        ends, areas = spread(starts + widths).max(axis=1), np.zeros(is_cell.shape)
        np.cumsum(spread(mean * widths)[:, :-1], axis=1, out=areas[:, 1:])
        self.totals, self._areas = areas[:, -1], np.append(areas, np.inf)
        starts = np.where(is_cell, spread(starts), ends[:, None])
        self._starts = starts.ravel()
        lines = starts, areas, spread((mean - rise) / 2), spread(rise / widths)
        self._lines = np.stack(lines, axis=-1).reshape(-1, 4)
        """A cell's start, the area before it, and half of the line's first value and slope."""

    def _search(self, rising: np.ndarray, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """By bisection, the last cell of each row that starts at or below x."""
        found, size = rows * (self._size if self._rows > 1 else 0), self._size
        while half := size // 2:
            found += (rising[half:].take(found) <= x) * half
            size -= half
        return found

    @cached_property
    def _guide(self) -> np.ndarray:
        """[row, bucket]: the last cell that starts in an earlier bucket, or else the first."""
        buckets = _bucket(self._areas[:-1]).reshape(self._rows, -1)
        places = buckets[:, 1:] + 1 + _BUCKETS * np.arange(self._rows)[:, None]
        places = np.column_stack([_BUCKETS * np.arange(self._rows), places]).ravel()
        return np.arange(len(places)).repeat(np.diff(places, append=_BUCKETS * self._rows))

    def _guided(self, rows: np.ndarray, area: np.ndarray) -> np.ndarray:
        """As `_search` in the areas, but most are found at once (Chen and Asau 1974)."""
        buckets = _bucket(area)
        found = self._guide.take(buckets + rows * _BUCKETS if self._rows > 1 else buckets)
        later = np.flatnonzero(self._areas[1:].take(found) <= area)
        found[later] = self._search(self._areas, rows[later], area[later])
        return found

    def area(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The integral from the table's start, which is 0 before it."""
        start, before, half, slope = self._lines.take(self._search(self._starts, rows, time), 0).T
        since = np.maximum(time - start, 0.0)
        return np.asarray(before + since * (2 * half + since * slope))

    def time(self, rows: np.ndarray, area: np.ndarray) -> np.ndarray:
        """The inverse of a hazard's `area`, which is infinite beyond the table."""
        is_busy = len(area) > 8 * self._rows
        cells = self._guided(rows, area) if is_busy else self._search(self._areas, rows, area)
        start, before, half, slope = self._lines.take(cells, 0).T
        rest = area - before
        rest += 1e-300  # Or it might be 0 / 0.
        mean = half * half
        mean += slope * rest
        np.sqrt(np.abs(mean, out=mean), out=mean)
        mean += half
        rest /= mean
        rest += start
        return np.asarray(rest)
