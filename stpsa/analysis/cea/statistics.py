"""The mean, sd, Monte Carlo error and 95% interval of a PSA's draws.

Random draws are independent, so the Monte Carlo error of a mean is exactly sd / √n. ArviZ's own
estimate allows for autocorrelation, which here would only add a few percent of noise.
"""

from __future__ import annotations

import numpy as np

from stpsa.fitting.bayes.arviz_support import TAILS, describe

STATISTICS = ("mean", "sd", "mcse", "lower", "upper")


def means(rows: np.ndarray) -> np.ndarray:
    """[quantity, draw] -> [quantity], the same to the last digit as in `summarise`."""
    return np.array([row[0] + (row - row[0]).mean() for row in rows])


def summarise(rows: np.ndarray) -> np.ndarray:
    """[quantity, draw] -> [quantity, statistic], with NumPy alone and one row's memory."""
    table = []
    for row in rows:
        centred = row - row[0]
        mean, sd = centred.mean(), centred.std(ddof=min(1, row.size - 1))
        table.append((mean, sd, *np.quantile(centred, TAILS, overwrite_input=True)))
    return _uncentre(rows, *np.transpose(table))


def summarise_with_arviz(rows: np.ndarray) -> np.ndarray:
    """The same as `summarise`, by `arviz.summary`."""
    if rows.shape[1] == 1:  # ArviZ gives NaN for the spread of one draw.
        return summarise(rows)
    return _uncentre(rows, *describe((rows - rows[:, :1])[:, None]))


def _uncentre(
    rows: np.ndarray, mean: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Statistics are taken about the first draw, so that a constant has an sd of exactly 0."""
    first = rows[:, 0]
    mcse = sd / np.sqrt(rows.shape[1])
    return np.column_stack([first + mean, sd, mcse, first + lower, first + upper])
