"""The value of learning some inputs, by regressing cost and effect on them.

The idea is that of Strong, Oakley and Brennan (Med Decis Making 2014;34:311-326). Here the fits are
ridge regressions on more and more tiers of a `Basis`. At each willingness to pay, cross-validation
of the differences in net benefit picks one, and may pick the constant, which gives no value.
The standard error is a jackknife over the same folds. It also counts the gap to the value of a
somewhat richer fit, because what the chosen fit leaves out or shrinks may be real.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stpsa.analysis.cea.acceptability import Acceptability, acceptability, small_count_factor
from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.sampling.samplers import REPLICATES
from stpsa.analysis.voi.basis_functions import Basis
from stpsa.analysis.voi.common import Estimate
from stpsa.analysis.voi.regression_error import error_of_fit, shows_lack_of_fit

_FOLDS = REPLICATES
_PENALTIES = np.logspace(4, -3, 8)
_LIGHTER = 0.01  # The penalty on earlier tiers, as a share of that on the last.
_CHUNK = 4096
_CHUNKS_REFITTED = 8
_MIN_SAVING = 6  # In draws' squared errors. A fit to pure noise seldom saves this much.
_MIN_WEIGHT = 0.02  # A compromise can be best on average though it is best in no draw.


def _folds(inputs: np.ndarray) -> np.ndarray:
    """Each draw's cross-validation fold. Draws take turns, so each Sobol replicate is one fold.

    Repeats of a row of joint draws share a fold, or they would validate a fit to that row's noise.
    """
    count = inputs.shape[1]
    for row in inputs:
        distinct, places = np.unique(row, return_inverse=True)
        if 4 * _FOLDS < distinct.size < 0.9 * count and (distinct % 1).any():
            return np.random.default_rng(0).permutation(distinct.size)[places] % _FOLDS
    return np.arange(count) % _FOLDS


def _in_chunks(draws: np.ndarray) -> list[np.ndarray]:
    return np.array_split(draws, -(-draws.size // _CHUNK))


def _fits(gram: np.ndarray, ends: list[int]) -> Iterator[np.ndarray]:
    """From each fold's products of functions and responses, coefficients [fit, function, response].

    Fit f leaves out fold f, and the last leaves out none.
    """
    total = gram.sum(axis=0)
    kept = np.concatenate([total - gram, total[None]])
    for before, end in zip([1, *ends], ends, strict=False):
        square, right = kept[:, :end, :end], kept[:, :end, ends[-1] :]
        weights = np.repeat([0, _LIGHTER, 1], [1, before - 1, end - before])
        for penalty in _PENALTIES if end > 1 else [0]:
            ridge = penalty * weights + 1e-12 * total.diagonal()[:end]
            yield np.linalg.solve(square + np.diag(ridge), right)


def _held_out_errors(gram: np.ndarray, fit: np.ndarray) -> np.ndarray:
    """Products [response, response] of the residuals, each from the fit that has not seen it."""
    end, count = fit.shape[1:]
    residual = np.zeros((_FOLDS, gram.shape[1], count))
    residual[:, :end], residual[:, -count:] = -fit[:_FOLDS], np.eye(count)
    return np.asarray((residual.swapaxes(1, 2) @ gram @ residual).sum(axis=0))


def _choices(errors: np.ndarray, sums: Acceptability) -> np.ndarray:
    """[2, wtp]: the fit that best predicts the gaps from the best strategy, and a richer one."""
    each, chosen = np.eye(len(sums.ceac)), []
    for wtp, best, wins in zip(sums.wtp, sums.frontier, sums.ceac.T, strict=True):
        gaps = np.hstack([each[best] - each, wtp * (each - each[best])])
        squares = ((gaps @ errors) * gaps).sum(axis=-1)
        varies = squares[0] > 0
        score = (squares[:, varies] / squares[0, varies]) @ (wins + _MIN_WEIGHT)[varies]
        beats_constant = score.min() < score[0] * (1 - _MIN_SAVING / sums.draws)
        choice = int(score.argmin()) if beats_constant else 0
        chosen.append((choice, _richer(choice, score)))
    return np.transpose(chosen)


def _richer(choice: int, score: np.ndarray) -> int:
    """A fit somewhat richer than `choice`: the best of the next tier, which barely penalises the
    chosen one. For the constant it is the best quadratic, and for the last tier a lighter penalty.
    """
    count = len(_PENALTIES)
    first = 1 + count * max(1, -(-choice // count))
    if first == len(score):
        return min(choice + 1, first - 1)
    return first + int(score[first : first + count].argmin())


class _Regression:
    """Every candidate fit of costs and effects on inputs [input, draw], none of them constant."""

    def __init__(self, draws: Draws, inputs: np.ndarray) -> None:
        self.actual = np.concatenate([terms - terms[0] for terms in draws.benefit_terms()])
        self._means = self.actual.mean(axis=1, keepdims=True)
        responses = self.actual - self._means
        self.basis, self.folds = Basis(inputs, responses), _folds(inputs)
        gram = np.zeros((_FOLDS, *[self.basis.ends[-1] + len(responses)] * 2))
        for fold in range(_FOLDS):
            for chunk in _in_chunks(np.flatnonzero(self.folds == fold)):
                rows = np.concatenate([self.basis(chunk), responses[:, chunk]])
                gram[fold] += rows @ rows.T
        self._fits = list(_fits(gram, self.basis.ends))
        self.errors = np.array([_held_out_errors(gram, fit) for fit in self._fits])
        self._chunks = _in_chunks(np.arange(len(draws)))

    def _terms(self, coefficients: np.ndarray, functions: np.ndarray) -> np.ndarray:
        return np.asarray(coefficients.T @ functions[: len(coefficients)] + self._means)

    def fitted(self, choices: np.ndarray) -> dict[int, np.ndarray]:
        """Each of these fits' costs and then effects, [response, draw]."""
        found = {int(choice): np.empty_like(self.actual) for choice in np.unique(choices)}
        for chunk in self._chunks:
            functions = self.basis(chunk)
            for choice, terms in found.items():
                terms[:, chunk] = self._terms(self._fits[choice][-1], functions)
        return found

    def refitted(self, choices: np.ndarray, sums: Acceptability, stretch: np.ndarray) -> np.ndarray:
        """[wtp, fold]: the change in value as the coefficients move by each fold's jackknife error.

        The moves are as large as the coefficients' own error, so they capture the curvature:
        near 0, a value has more room to rise than to fall, and noise in a fit raises it. They are
        multiplied by `stretch` [wtp], and the change is divided by it.
        """
        some = self._chunks[:: -(-len(self._chunks) // _CHUNKS_REFITTED)]
        losses = np.zeros((sums.wtp.size, _FOLDS + 1))
        for chunk in some:
            functions = self.basis(chunk)
            for choice, times in set(zip(choices, stretch, strict=True)):
                fit, here = self._fits[choice], (choices == choice) & (stretch == times)
                moves = times * np.sqrt(_FOLDS - 1) * (fit[-1] - fit)
                for fold, moved in enumerate(fit[-1] + moves):
                    costs, effects = np.split(self._terms(moved, functions), 2)
                    loss = acceptability(costs, effects, sums.wtp[here]).loss_sum
                    losses[here, fold] += loss[sums.frontier[here], np.arange(here.sum())]
        return (losses[:, :-1] - losses[:, -1:]) / sum(map(len, some)) / stretch[:, None]


def _benefits(terms: np.ndarray, wtp: float) -> np.ndarray:
    costs, effects = np.split(terms, 2)
    return np.asarray(wtp * effects - costs)


def regression_estimate(draws: Draws, inputs: np.ndarray, sums: Acceptability) -> Estimate:
    """The value of learning `inputs` [input, draw]; `sums` is the acceptability of `draws`."""
    se = np.zeros(sums.wtp.size)
    inputs = inputs[np.ptp(inputs, axis=1) > 0]
    if not inputs.size or not sums.evpi.any():
        return Estimate(np.zeros_like(se), se)
    regression = _Regression(draws, inputs)
    choices, richer = both = _choices(regression.errors, sums)
    fitted, values = regression.fitted(both[both > 0]), np.zeros(both.shape)
    for choice, terms in fitted.items():
        (costs, effects), here = np.split(terms, 2), both == choice
        values[here] = acceptability(costs, effects, sums.wtp[here.nonzero()[1]]).evpi
    # Where no effect is found, a real one may lie within two standard errors of the richer fit.
    used = np.asarray(np.where(choices > 0, choices, richer))
    refitted = regression.refitted(used, sums, np.where(choices > 0, 1, 2))
    for k, (wtp, best) in enumerate(zip(sums.wtp, sums.frontier, strict=True)):
        benefits, actual = _benefits(fitted[int(used[k])], wtp), _benefits(regression.actual, wtp)
        se[k] = error_of_fit(benefits, actual, best, regression.folds, refitted[k])
        if k == sums.evpi.argmax():
            rival = np.where(np.arange(len(actual)) == best, -1, sums.ceac[:, k]).argmax()
            gaps = benefits[rival] - benefits[best], actual[rival] - actual[best]
            may_be_low = shows_lack_of_fit(regression.basis.scores, *gaps)
    if not draws.replicates:
        se *= small_count_factor(sums)
    # Two standard errors must cover the richer fit's value; one must, if no effect was found.
    gap = (values[1] - values[0]) / np.where(choices > 0, 2, 1)
    return Estimate(values[0], np.hypot(se, gap), may_be_low)
