import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from stpsa.analysis.cea.acceptability import acceptability
from stpsa.errors import UsageError


def from_net_benefits(*draws):
    benefits = np.transpose(draws)
    return acceptability(np.zeros_like(benefits), benefits, 1)


def test_the_frontier_follows_the_best_mean_not_the_highest_curve():
    sums = from_net_benefits((0, 1, 2), (0, 1, 2), (0, 5, 2), (0, -1, -2))
    assert sums.ceac[:, 0].tolist() == [0.25, 0.25, 0.5]
    assert sums.frontier.tolist() == [1]


def test_evpi_is_positive():
    assert from_net_benefits((10, 0), (0, 6)).evpi.tolist() == [3]


def test_identical_strategies_split_evenly_despite_rounding():
    costs, effects = np.random.default_rng(0).gamma(9, size=(2, 500))
    sums = acceptability([costs, costs / 3 * 3], [effects, effects * 0.1 * 10], [0, 1, 1e6])
    assert_array_equal(sums.ceac, 0.5)
    assert_array_equal([sums.evpi, sums.evpi_se, sums.frontier], 0)


def test_collinear_strategies_tie_at_their_icer_only():
    sums = acceptability([[0], [0.3], [0.6]], [[0], [0.1], [0.2]], [2.9, 3, 3.1])
    assert_allclose(sums.ceac.T, [[1, 0, 0], [1 / 3] * 3, [0, 0, 1]])


def test_several_switches():
    sums = acceptability([[0], [10], [30], [60]], [[0], [1], [2], [3]], [9, 11, 19, 21, 29, 31])
    assert sums.frontier.tolist() == [0, 1, 1, 2, 2, 3]


@pytest.mark.parametrize("whole_numbers", [False, True])
@pytest.mark.parametrize("strategies", [1, 2, 5, 12])
def test_agrees_with_the_definition(strategies, whole_numbers):
    rng = np.random.default_rng(strategies)
    costs, effects = rng.normal(size=(2, strategies, 5000)) * [[[5]], [[1.5]]]
    if whole_numbers:  # Ties of every kind, many of them exactly on the grid.
        costs, effects = costs.round(), effects.round()
    wtp = rng.permutation([*np.arange(0, 12, 0.5), 3, 1000])
    benefits = wtp[:, None, None] * effects - costs
    losses = benefits.max(axis=1, keepdims=True) - benefits
    shares = (losses == 0) / (losses == 0).sum(axis=1, keepdims=True)
    chosen = losses[np.arange(wtp.size), benefits.mean(axis=2).argmax(axis=1)]

    sums = acceptability(costs, effects, wtp)
    assert_allclose(sums.ceac.T, shares.mean(axis=2), rtol=1e-12)
    assert_allclose(sums.net_benefit.T, benefits.mean(axis=2), atol=1e-10)
    assert_allclose(sums.expected_loss.T, losses.mean(axis=2), rtol=1e-10)
    assert_allclose(sums.evpi, chosen.mean(axis=1), rtol=1e-10)
    assert_allclose(sums.evpi_se, chosen.std(axis=1, ddof=1) / np.sqrt(5000), rtol=1e-9)


def test_evpi_of_a_normal_gain_is_the_unit_normal_loss():
    gain = np.random.default_rng(1).normal(0.5, 1, 100_000)
    sums = acceptability(np.zeros((2, gain.size)), [0 * gain, gain], 1)
    assert abs(sums.evpi[0] - (norm.pdf(0.5) - 0.5 * norm.sf(0.5))) < 3 * sums.evpi_se[0]


def test_blocks_add_up_to_the_whole():
    costs, effects = np.random.default_rng(2).normal(size=(2, 3, 900))
    wtp = [0, 0.5, 4]
    whole = acceptability(costs, effects, wtp)
    first = acceptability(costs[:, :7], effects[:, :7], wtp)
    merged = first + acceptability(costs[:, 7:], effects[:, 7:], wtp)
    for name in ("wtp", "ceac", "frontier", "net_benefit", "expected_loss", "evpi", "evpi_se"):
        assert_allclose(getattr(merged, name), getattr(whole, name), rtol=1e-11)
    with pytest.raises(UsageError, match="differ"):
        first + acceptability(costs, effects, [0, 1, 4])


def test_memory_does_not_grow_with_draws_times_values():
    costs, effects = np.random.default_rng(3).normal(size=(2, 2, 50_000))
    tracemalloc.start()
    acceptability(costs, effects, np.linspace(0, 5, 2000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6  # One array of draws × values would be 800 MB.


@pytest.mark.parametrize("wtp", [-1, np.nan, np.inf, [1, -2], [], "much", [[1, 2]]])
def test_a_bad_willingness_to_pay_is_refused(wtp):
    with pytest.raises(UsageError, match="willingness to pay"):
        acceptability([[1]], [[1]], wtp)


@pytest.mark.parametrize("costs", [[[np.nan]], [1], [[1, 2]]])
def test_bad_draws_are_refused(costs):
    with pytest.raises(UsageError, match="costs"):
        acceptability(costs, [[1]], 1)
