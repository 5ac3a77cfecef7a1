"""Choices whose value of information has a closed form."""

import numpy as np
from scipy import stats

import stpsa
from stpsa.spec.units import Units
from tests.support import build

NORMAL = "normal(mean=0, sd=1)"


def gamble(gain, parameters, **keys):
    """A choice between nothing and `gain`."""
    nodes = {"Keep": None, "Switch": {"toll": {"qaly": gain}}}
    strategies = {name: {"start": name} for name in nodes}
    return build(nodes, parameters=parameters, strategies=strategies, **keys)


def drawn(gain, **inputs):
    values = np.array([[np.zeros_like(gain)], [gain]])
    return stpsa.Draws(("Keep", "Switch"), Units(("qaly",)), values, inputs)


def normal_value(mean, sd):
    """E max(x, 0) − max(E x, 0) of a normal x."""
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.sf(abs(mean) / sd)
