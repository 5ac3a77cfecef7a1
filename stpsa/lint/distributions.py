"""The warning about a distribution whose arguments seem to be misread."""

from __future__ import annotations

import re
from collections.abc import Iterator

from stpsa.errors import Fault
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.describe import base_value


def misread_arguments(bound: BoundModel) -> Iterator[Fault]:
    """Arguments that seem to be those of another form, such as a mean and sd given as counts."""
    for distribution in bound.distributions:
        misreading, first = distribution.family.misreading, distribution.names[0]
        # A form that names a mean or an interval cannot be misread.
        if misreading and not re.search(r"\b(mean|ci)\s*=", distribution.text):
            arguments = [base_value(bound, argument) for argument in distribution.arguments]
            if advice := misreading(distribution.text, bound.values[first], *arguments):
                yield Fault(bound.definition.parameters[first].place, *advice)
