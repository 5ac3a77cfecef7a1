"""The integral of a piecewise linear formula, and its inverse, for many rows at once."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stpsa.solvers.microsim.mesh import Cells
from stpsa.solvers.microsim.patients import are_zeros

_SHIFT, _ROW_SHIFT, _BUCKETS = 48, 8, 2**8
_LOWEST = np.float64(2.0**-12).view(np.int64) >> _SHIFT


def _bucket(area: np.ndarray) -> np.ndarray:
    """A number's leading bits: 16 buckets to each doubling, over the usual range of a hazard."""
    buckets = area.view(np.int64) >> _SHIFT
    buckets -= _LOWEST
    return np.asarray(buckets.clip(0, _BUCKETS - 1, out=buckets))


def _pairs(rows: np.ndarray | int, areas: np.ndarray) -> np.ndarray:
    """As complex numbers, which sort by the row and then by the area."""
    pairs = np.empty(areas.shape, complex)
    pairs.real, pairs.imag = rows, areas
    return pairs


class Table:
    """A line for each cell of a mesh. Arrays are [row, cell], flattened. After a row's own cells
    comes one in which the formula is 0 for ever. A table of one row serves for any."""

    def __init__(self, cells: Cells, *, is_hazard: bool) -> None:
        counts, starts, widths, (mean, rise) = cells
        self._rows, self._size = len(counts), int(counts.max()) + 1
        is_cell = np.arange(self._size) < counts[:, None]
        rise = np.clip(rise, -mean, mean) if is_hazard else rise

        def spread(values: np.ndarray) -> np.ndarray:
            dense = np.zeros(is_cell.shape)
            dense[is_cell] = values
            return dense

        ends, areas = spread(starts + widths).max(axis=1), np.zeros(is_cell.shape)
        np.cumsum(spread(mean * widths)[:, :-1], axis=1, out=areas[:, 1:])
        self.totals, self._areas = areas[:, -1], areas.ravel()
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
        buckets = _bucket(self._areas).reshape(self._rows, -1)
        places = buckets[:, 1:] + 1 + _BUCKETS * np.arange(self._rows)[:, None]
        places = np.column_stack([_BUCKETS * np.arange(self._rows), places]).ravel()
        return np.arange(len(places)).repeat(np.diff(places, append=_BUCKETS * self._rows))

    @cached_property
    def _ends(self) -> np.ndarray:
        """The area at each cell's end."""
        ends = np.append(self._areas[1:], np.inf)
        ends[self._size - 1 :: self._size] = np.inf
        return ends

    @cached_property
    def _keys(self) -> np.ndarray:
        return _pairs(np.arange(self._rows)[:, None], self._areas.reshape(self._rows, -1)).ravel()

    def _guided(self, rows: np.ndarray, area: np.ndarray) -> np.ndarray:
        """As `_search` in the areas, but most are found at once (Chen and Asau 1974)."""
        buckets, ends = _bucket(area), self._ends
        if self._rows > 1:
            buckets += rows << _ROW_SHIFT
        found = self._guide.take(buckets)
        later = (ends.take(found) <= area).nonzero()[0]
        found[later] = next_cells = found.take(later) + 1
        later = later[ends.take(next_cells) <= area.take(later)]
        keys = _pairs(rows[later] if self._rows > 1 else 0, area[later])
        found[later] = self._keys.searchsorted(keys, "right") - 1
        return found

    def _area(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The integral from the table's start, which is 0 before it."""
        start, before, half, slope = self._lines.take(self._search(self._starts, rows, time), 0).T
        since = np.maximum(time - start, 0.0)
        return np.asarray(before + since * (2 * half + since * slope))

    def area_after(self, rows: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        if are_zeros(starts) or not starts.any():
            return self._area(rows, lengths)
        return np.asarray(self._area(rows, starts + lengths) - self._area(rows, starts))

    def wait(
        self, rows: np.ndarray, starts: np.ndarray, areas: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of a hazard's `area_after`, and the whole integral at the end of the wait."""
        if are_zeros(starts) or not starts.any():
            return self._time(rows, areas), areas
        goals = areas + self._area(rows, starts)
        return np.maximum(self._time(rows, goals) - starts, 0.0), goals

    def _time(self, rows: np.ndarray, area: np.ndarray) -> np.ndarray:
        """The inverse of a hazard's `_area`, which is infinite beyond the table."""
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
