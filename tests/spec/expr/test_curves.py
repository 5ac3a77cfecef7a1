import pytest
from scipy import stats

from tests.support import build, value


def chance_of(formula):
    nodes = {"Start": {"chance": {"Event": formula, "None": "rest"}}, "None": None}
    return value(build(nodes | {"Event": {"toll": {"qaly": 1}}}))


@pytest.mark.parametrize(
    ("call", "twin"),
    [
        ("weibull(1.3, 4", stats.weibull_min(1.3, scale=4)),
        ("gompertz(0.2, 0.1", stats.gompertz(0.5, scale=5)),
        ("lognormal(sdlog=0.7, meanlog=0", stats.lognorm(0.7)),
        ("loglogistic(2, scale=3", stats.fisk(2, scale=3)),
    ],
)
def test_each_curve_agrees_with_scipy(call, twin):
    expected = 1 - twin.sf(2.5) / twin.sf(2)
    assert chance_of(f"prob_{call}, at=2, length=0.5)") == pytest.approx(expected, rel=1e-12)
