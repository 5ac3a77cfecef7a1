"""Testing whether the hazard rises, which a mixture of exponentials cannot fit.

Every form of data is turned into a hazard for each of a few periods. Each run of periods is then
compared with the run that follows it. A rise counts only beyond what rounding could cause, and is
tested against noise: that of the counts, or else the scatter of the hazards about a smooth curve.
A few points are too few to estimate scatter, so a large monotone rise counts too.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import betainc, stdtr

from stpsa.errors import data_error
from stpsa.fitting.incidence.observations import Observations

# P-values of a rise, after a Bonferroni correction for the runs compared.
_P_REFUSE, _P_WARN = 0.005, 0.1
_RISE_REFUSE, _RISE_WARN = 0.1, 0.02  # Rises in survival itself.
_PERIODS, _EDGES = (12, 40), 13


class _Periods(NamedTuple):
    times: np.ndarray
    hazards: np.ndarray
    rounding: np.ndarray
    exposures: np.ndarray


def refuse_rising(data: Observations) -> list[str]:
    """Raise a DataError if the hazard clearly rises, and return warnings if it may."""
    messages = _check_survival(data) if data.form == "survival" else []
    p_value, early, late = min(_strongest_rise(data, _periods(data, most)) for most in _PERIODS)
    rise = f"from {early} to {late}"
    if p_value < _P_REFUSE:
        cause = "No mixture can fit these data: its hazard can only fall."
        remedy = "Use stages in series (Erlang or Coxian), or a rate that is a formula of t."
        raise data_error(data.place, f"The hazard rises, {rise}. {cause}", remedy)
    if p_value < _P_WARN:
        remark = "Unless that is noise, no mixture can fit."
        messages.append(f"The hazard seems to rise, {rise}. {remark}")
    return messages


def _check_survival(data: Observations) -> list[str]:
    rises = data.values - np.minimum.accumulate(data.values)
    cause = f"Survival rises by {rises.max():.3g}, at time {data.times[rises.argmax()]:g}."
    never_falls = rises.max() > 0 and (np.diff(data.values) >= 0).all()
    if rises.max() >= _RISE_REFUSE - 1e-9 or never_falls:
        remedy = "Give the share still free of the event, not the share that has had it."
        raise data_error(data.place, f"{cause} No mixture can fit these data.", remedy)
    return [f"{cause} This is taken as noise."] if rises.max() > _RISE_WARN else []


def _edges(total: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, total, most + 1).round().astype(int))


def _survival_periods(data: Observations, most: int) -> _Periods:
    # Once survival is within rounding of 0, it says nothing of the hazard.
    is_known = np.logical_and.accumulate(data.values > 2 * data.rounding)
    data = data.rows(is_known & (np.diff(data.times, append=np.inf) > 0))
    kept = _edges(len(data), most)
    times, survival = np.append(0, data.times)[kept], np.append(1, data.values)[kept]
    errors, lengths = -np.log1p(-np.append(0, data.rounding)[kept] / survival), np.diff(times)
    hazards, rounding = -np.diff(np.log(survival)) / lengths, (errors[:-1] + errors[1:]) / lengths
    return _Periods(times[1:] - lengths / 2, hazards, rounding, lengths * survival[:-1])


def _periods(data: Observations, most: int) -> _Periods:
    if data.form == "survival":
        return _survival_periods(data, most)
    hazards, rounding, exposures = data.values, data.rounding, np.ones(len(data))
    if data.form != "hazard":
        risks, lengths = data.values, data.times - data.starts
        if data.form == "unconditional":
            # Events in gaps between periods are missed, which can only hide a rise.
            left = (1 - np.cumsum(risks) + risks).clip(1e-300)
            risks = np.minimum(risks / left, 1)
            rounding = (rounding + risks * np.cumsum(rounding)) / left
        # Where all who were at risk had the event, they are taken to have lasted half the period.
        hazards = np.where(risks < 1, -np.log1p(-risks.clip(0, 1 - 1e-16)), 2) / lengths
        rounding = np.minimum(rounding, 1) / np.maximum(1 - risks - rounding, 1e-16) / lengths
        exposures = lengths
        if data.form == "counts":
            exposures = data.at_risk * np.divide(risks, hazards, lengths.copy(), where=risks > 0)
    firsts = _edges(len(data), most)[:-1]
    totals = np.add.reduceat(exposures, firsts)
    times, hazards, rounding = (
        np.add.reduceat(exposures * x, firsts) / totals
        for x in ((data.starts + data.times) / 2, hazards, rounding)
    )
    return _Periods(times, hazards, rounding, totals)


def _scatter(periods: _Periods) -> np.ndarray:
    """From each four neighbours' third divided difference, the variance at an exposure of 1."""
    times, hazards, _, exposures = (sliding_window_view(x, 4) for x in periods)
    gaps = (times[:, :, None] - times[:, None, :]) / np.ptp(times, axis=1)[:, None, None]
    factors = 1 / (gaps + np.eye(4)).prod(axis=2)
    return (factors * hazards).sum(axis=1) ** 2 / (factors**2 / exposures).sum(axis=1)


def _t_test(periods: _Periods, shares: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """The p-value of each rise, given `shares` [rise, period] in the two means it compares."""
    total = len(periods.times)
    offsets = np.arange(total)[:, None] - np.arange(total - 3)
    is_used = (offsets >= 0) & (offsets < 4)
    uses = (shares**2 / periods.exposures) @ (is_used / is_used.sum(axis=1, keepdims=True))
    variances = uses @ _scatter(periods) + 1e-32 * periods.hazards.max() ** 2 + 1e-300
    # Satterthwaite's degrees of freedom. Differences overlap, so that two are worth about one.
    parts = uses * _scatter(periods) / variances[:, None]
    freedom = np.clip(0.5 / ((parts**2).sum(axis=1) + 1e-9), 1, total - 3)
    return np.asarray(stdtr(freedom, -rises / np.sqrt(variances)))


def _smooth_rise(periods: _Periods) -> tuple[int, int] | None:
    """The first and last period of a rise far above the scatter, such as a noiseless step."""
    _, hazards, rounding, _ = periods
    if len(hazards) < 8 or (hazards <= rounding).any():
        return None
    scatter = _scatter(periods._replace(hazards=np.log(hazards), exposures=np.ones(len(hazards))))
    highest = hazards + rounding
    rises = np.log((hazards - rounding) / np.minimum.accumulate(highest))
    if rises.max() < max(0.05, 50 * np.sqrt(np.median(scatter))):
        return None
    return int(highest[: rises.argmax()].argmin()), int(rises.argmax())


def _sustained_rise(periods: _Periods) -> float:
    """A nominal p-value for a hazard that only rises, or rises to one peak and then falls."""
    _, hazards, rounding, exposures = periods
    is_up = hazards - rounding > np.minimum.accumulate(hazards + rounding)
    is_down = hazards + rounding < np.maximum.accumulate(hazards - rounding)
    if not is_up.any() or hazards.min() < 0:
        return 1
    if is_down.any():
        peak, steps, margins = hazards.argmax(), np.diff(hazards), rounding[:-1] + rounding[1:]
        is_hump = (np.where(np.arange(len(steps)) < peak, steps, -steps) > -margins).all()
        is_high = (hazards - rounding)[peak] > 2 * (hazards + rounding)[0]
        return 0 if is_hump and is_high and len(hazards) >= 7 and hazards[1:].min() > 0 else 1
    # The share of events that come later than under a constant hazard.
    events = np.cumsum(hazards * exposures)
    delayed = (np.cumsum(exposures) / exposures.sum() - events / events[-1]).max()
    return 0 if delayed > 0.2 / (len(hazards) - 1) else _P_REFUSE


def _strongest_rise(data: Observations, periods: _Periods) -> tuple[float, str, str]:
    """The p-value of the clearest rise, and descriptions of the hazard before and after it."""
    times, hazards, rounding, exposures = periods
    total = len(times)
    if total < 2:
        return 1, "", ""
    first, middle, last = np.array(list(combinations(_edges(total, _EDGES), 3))).T
    rows = np.arange(total)
    early = exposures * ((first[:, None] <= rows) & (rows < middle[:, None]))
    late = exposures * ((middle[:, None] <= rows) & (rows < last[:, None]))
    before, after = (x / x.sum(axis=1, keepdims=True) for x in (early, late))
    rises = (after - before) @ hazards - (after + before) @ rounding
    p_values = np.ones(len(rises))
    if data.form == "counts":
        # Given the events of both runs, those of the later one are binomial under a flat hazard.
        share = late.sum(axis=1) / (early + late).sum(axis=1)
        p_values = betainc((late @ hazards).clip(1e-300), early @ hazards + 1, share)
    elif total >= 4:
        p_values = _t_test(periods, after + before, rises)
    best = int(np.argmin(np.where(rises > 0, p_values, 1)))
    p_value = float(p_values[best] * len(p_values)) if rises[best] > 0 else 1
    runs = before[best], after[best]
    if data.form != "counts" and (sustained := _sustained_rise(periods)) < min(p_value, 1):
        p_value, runs = sustained, (np.eye(total)[0], np.eye(total)[hazards.argmax()])
    if data.form != "counts" and (ends := _smooth_rise(periods)):
        p_value, runs = 0, (np.eye(total)[ends[0]], np.eye(total)[ends[1]])
    elif data.form != "counts" and total < 7 and (before[best] @ hazards > 0):
        # Too few to tell a bathtub or a hump from noise, so a doubling is at least mentioned.
        p_value = min(p_value, _P_REFUSE) if rises[best] > before[best] @ hazards else p_value
    low, high = (f"{run @ hazards:.3g} near time {run @ times:.3g}" for run in runs)
    return p_value, low, high
