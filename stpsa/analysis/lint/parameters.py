"""Warnings about parameters and their distributions."""

from __future__ import annotations

import re
from collections.abc import Iterator

from stpsa.analysis.lint.texts import texts_of
from stpsa.engines.case import Case
from stpsa.engines.describe import base_value
from stpsa.errors import Fault

_SUPPORTS = {"beta": (0, 1), "dirichlet": (0, 1), "gamma": (0, 1e308), "lognormal": (0, 1e308)}


def unused_parameters(case: Case) -> Iterator[Fault]:
    definition = case.definition
    written = set(re.findall(r"\w+", " ".join(texts_of(definition))))
    for strategy in definition.strategies.values():
        for word in strategy.replacements.keys() - written:
            cause = f"Strategy '{strategy.name}' sets '{word}', which nothing uses."
            yield Fault(strategy.place, cause, "Use it in the nodes.")
    for node in definition.nodes.values():
        for word in node.replacements.keys() - written:
            yield Fault(node.place, f"This state sets '{word}', which nothing uses.", "Use it.")
    for word, parameter in definition.parameters.items():
        prior = parameter.prior
        if (
            prior
            and word == prior.names[0]
            and written.isdisjoint(prior.names)
            and word in case.uncertain
        ):
            yield Fault(parameter.place, f"Nothing uses '{word}'.", "Use it, or remove it.")


def doubtful_values(case: Case) -> Iterator[Fault]:
    for word, parameter in case.definition.parameters.items():
        prior = parameter.prior
        if prior and word in case.uncertain:
            low, high = _SUPPORTS.get(prior.family, (-1e308, 1e308))
            if not low <= case.values[word] <= high:
                cause = f"The value {case.values[word]:g} is one that {prior.text} cannot take."
                yield Fault(parameter.place, cause, "Correct one of them.")
        if parameter.range:
            low, high = (base_value(case, end) for end in parameter.range)
            if not low < high:
                yield Fault(parameter.place, "The range does not rise.", "Write [low, high].")


def uncalibrated(case: Case) -> Iterator[Fault]:
    if case.definition.targets and "draws" not in case.definition.written:
        cause = "The model has targets but is not calibrated, so it runs on its priors."
        remedy = "Run `stpsa calibrate`, and pass its draws with --with-draws."
        yield Fault(case.definition.place("targets"), cause, remedy)
