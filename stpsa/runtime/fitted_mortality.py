"""Replacing a model's life table by stages that are fitted to it, before the model is lowered."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

from stpsa.errors import ModelError, StpsaError
from stpsa.lowering.time_and_mortality import known_number
from stpsa.spec.definition import Coxian, Definition, FittedTable
from stpsa.spec.expr.expressions import number
from stpsa.spec.expr.scope import Scope
from stpsa.survival.lifetimes import CoxianLifetime, ErlangLifetime

if TYPE_CHECKING:
    from stpsa.fitting.mortality.fit import MortalityFit


@lru_cache(maxsize=64)
def fitted_mortality(fitted: FittedTable, age: float) -> MortalityFit:
    from stpsa.fitting.mortality.fit import fit_mortality

    try:
        return fit_mortality(fitted.table, age=age, **dict(fitted.options))
    except StpsaError as error:
        raise ModelError(*(replace(fault, place=fitted.place) for fault in error.faults)) from None


def with_fitted_mortality(definition: Definition, scope: Scope) -> Definition:
    """The definition with any fit made, at the age that one strategy's `scope` gives."""
    if not isinstance(definition.mortality, FittedTable):
        return definition
    assert definition.age is not None
    place = definition.place("mortality")
    age = known_number(scope(definition.age), place, "age of a fitted mortality")
    lifetime = fitted_mortality(definition.mortality, age).lifetime
    if isinstance(lifetime, ErlangLifetime):
        return replace(definition, mortality=Coxian.erlang(lifetime.stages, number(lifetime.rate)))
    assert isinstance(lifetime, CoxianLifetime)
    rates, exits = (tuple(map(number, x)) for x in (lifetime.rates, (*lifetime.exits, 1)))
    return replace(definition, mortality=Coxian(rates, exits))
