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
        for word in pair:
            if word not in parameters or parameters[word].prior is None:
                uncertain = [n for n, parameter in parameters.items() if parameter.prior]
                cause = f"'{word}' is not an uncertain parameter."
                raise model_error(item.place, cause, suggest(word, uncertain))
        pairs[pair] = value
    names = tuple(word for word in parameters if any(word in pair for pair in pairs))
    for word in names:
        prior = parameters[word].prior
        if others := [n for n in (prior.names if prior else ()) if n != word and n in names]:
            cause = f"'{word}' and '{others[0]}' share a distribution, which ties them already."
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
