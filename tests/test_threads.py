"""What runs in threads leaves the process's settings alone."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from scipy.stats import qmc

from stpsa.analysis.sampling.inverse_transform import sobol_points
from stpsa.report.page import Picture


@pytest.mark.parametrize(("count", "skip"), [(0, 0), (1, 0), (2, 0), (7, 0), (5, 1), (5, 3)])
def test_sobol_points_are_scipys_with_no_warning_to_hide(count, skip):
    expected = qmc.Sobol(3, seed=np.random.default_rng(1)).random(8)[skip : skip + count]
    found = sobol_points(3, count, np.random.default_rng(1), skip)
    np.testing.assert_array_equal(found, expected.T + 2.0**-31)


def test_pictures_drawn_at_once_are_alike_and_hide_only_their_own_warnings():
    def svg(_):
        return Picture("name", "", lambda ax: ax.set_title("手術")).svg

    alone, settings = svg(0), dict.copy(matplotlib.rcParams)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(svg, range(8))) == {alone}
    assert dict.copy(matplotlib.rcParams) == settings
    with pytest.raises(UserWarning):
        warnings.warn("Glyph 1 is missing from a user's own figure", stacklevel=1)
