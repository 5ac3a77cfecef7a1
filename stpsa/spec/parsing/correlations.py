"""Reading rank correlations between parameters."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stpsa.errors import model_error, suggest
from stpsa.spec.definition import Correlations, Parameter
from stpsa.spec.parsing.document import Entry
from stpsa.spec.parsing.parameters import names_in, plain_number


def read_correlations(entry: Entry, parameters: Mapping[str, Parameter]) -> Correlations:
    pairs: dict[tuple[str, ...], float] = {}
    for key, item in entry.mapping().items():
        pair, value = tuple(sorted(set(names_in(key)))), plain_number(item)
        if len(pair) != 2 or pair in pairs or abs(value) > 1:
            remedy = "Give each pair once, as 'a, b: 0.5', with a number from -1 to 1."
            raise model_error(item.place, "This is not a correlation of two parameters.", remedy)
        for name in pair:
            if name not in parameters or parameters[name].distribution is None:
                uncertain = [n for n, parameter in parameters.items() if parameter.distribution]
                cause = f"'{name}' is not an uncertain parameter."
                raise model_error(item.place, cause, suggest(name, uncertain))
        pairs[pair] = value
    names = tuple(name for name in parameters if any(name in pair for pair in pairs))
    for name in names:
        if others := [n for n in parameters[name].members if n != name and n in names]:
            cause = f"'{name}' and '{others[0]}' share a distribution, which ties them already."
            raise model_error(entry.place, cause, "Give correlations for only one of its members.")
    latent = np.eye(len(names))
    for (a, b), value in pairs.items():
        # The correlation of two normals whose rank correlation is `value`.
        i, j = names.index(a), names.index(b)
        latent[i, j] = latent[j, i] = 2 * np.sin(np.pi * value / 6)
    if names and np.linalg.eigvalsh(latent).min() < -1e-9:
        remedy = "Weaken them, or give the missing pairs, which count as 0."
        raise model_error(entry.place, "No distribution has these correlations together.", remedy)
    return Correlations(names, latent)
