"""Reading a whole model, from a file or from Python data, into a `Definition`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from stpsa import limits
from stpsa.errors import Faults, model_error, suggest
from stpsa.io.text import read_text
from stpsa.spec.definition import (
    COUNTS,
    FORMAT,
    Correlations,
    Cycle,
    Definition,
    FittedTable,
    Gompertz,
    Strategy,
    Target,
)
from stpsa.spec.distributions import GivenDraws
from stpsa.spec.expr.expressions import ONE, Expr, limited_terms
from stpsa.spec.expr.formulas import Vocabulary
from stpsa.spec.expr.misreadings import collecting_warnings
from stpsa.spec.expr.operations import StepTable
from stpsa.spec.factors import Product
from stpsa.spec.families import FAMILIES
from stpsa.spec.nodes import Branch, Node, NodeKind
from stpsa.spec.parsing.correlations import read_correlations
from stpsa.spec.parsing.document import Entry, document_from_python, document_from_yaml
from stpsa.spec.parsing.draws import read_draws
from stpsa.spec.parsing.factors import (
    combination_rules,
    factor_nodes,
    factored_strategy,
    labelled_nodes,
    read_factors,
)
from stpsa.spec.parsing.mortality import (
    names_a_kind,
    read_destination,
    read_mortality,
    written_life_table,
)
from stpsa.spec.parsing.nodes import NodeReader, is_state, placeholders
from stpsa.spec.parsing.outcomes import Outcomes, read_outcomes
from stpsa.spec.parsing.parameters import names_in, plain_number, read_parameters, read_step_table
from stpsa.spec.parsing.scenarios import read_scenarios, written_scenarios
from stpsa.spec.parsing.size import refuse_oversize
from stpsa.spec.parsing.targets import measured_states, read_target
from stpsa.spec.units import YEARS_PER, Units
from stpsa.survival.life_table import LifeTable

_TEXTS = ("name", "description", "source", "currency")
_NUMBERS = ("willingness_to_pay", "age", "horizon")
_SECTIONS = (
    "outcomes",
    "parameters",
    "tables",
    "strategies",
    "nodes",
    "fixed",
    "targets",
    "factors",
)
KEYS = (
    "format",
    "time_unit",
    "mortality",
    "cycle",
    "start",
    "draws",
    "correlations",
    "scenarios",
    "subgroups",
    *_TEXTS,
    *_NUMBERS,
    *_SECTIONS,
)


_CYCLE_KEYS = ("length", "count", "weights", "from_rates")
_BELONGS_ELSEWHERE = {
    "discount": "Each outcome has its own, as in 'outcomes: {cost: {discount: 0.03}}'.",
    "states": "States, like all nodes, go under 'nodes'.",
    "wtp": "Write 'willingness_to_pay'.",
}


def definition_from_file(path: Path) -> Definition:
    document = document_from_yaml(read_text(path, limit=limits.FILE_BYTES), str(path))
    return _with_scenarios(document, path.parent, default_name=path.stem)


def definition_from_python(data: Mapping[str, Any]) -> Definition:
    given = {key: value for key, value in data.items() if value is not None}
    return _with_scenarios(document_from_python(given), Path(), default_name="Model")


def _with_scenarios(document: Entry, folder: Path, default_name: str) -> Definition:
    def read(whole: Entry) -> Definition:
        with limited_terms(whole.place):
            return _Reader(whole, folder).definition(default_name)

    refuse_oversize(document, folder)
    with collecting_warnings() as doubts:
        with limited_terms(document.place):
            reader = _Reader(document, folder)
            base = reader.definition(default_name)
        vocabulary = replace(reader.reader.vocabulary, tested=set())
        scenarios = read_scenarios(document, base, vocabulary, read)
    written = {**base.written, **written_scenarios(scenarios)}
    return replace(
        base, scenarios=MappingProxyType(scenarios), written=written, warnings=tuple(doubts)
    )


def _check_format(entry: Entry | None) -> None:
    if entry is None or (version := plain_number(entry)) == FORMAT:
        return
    remedy = "Upgrade stpsa." if version > FORMAT else f"Write 'format: {FORMAT}'."
    cause = f"This model has format {version:g}, and this stpsa reads format {FORMAT}."
    raise model_error(entry.place, cause, remedy)


class _Reader:
    def __init__(self, document: Entry, folder: Path) -> None:
        self.document, self.folder = document, folder
        self.faults = Faults()
        given = document.mapping()
        _check_format(given.get("format"))
        for key, entry in given.items():
            if key not in KEYS:
                remedy = _BELONGS_ELSEWHERE.get(key) or suggest(key, KEYS)
                with self.faults.gathering():
                    raise model_error(entry.place, f"Unknown key '{key}'.", remedy)
        # An empty `cycle:` still makes a Markov model.
        self.top = {k: e for k, e in given.items() if e.value is not None or k == "cycle"}
        self.has_mortality = "mortality" in self.top and names_a_kind(self.top["mortality"])
        self.sections = {key: self._section(key) for key in _SECTIONS}
        for key in ("outcomes", "nodes"):
            if not (self.sections[key] or (key == "nodes" and self.sections["factors"])):
                example = "outcomes: {cost: {}, qaly: {}}" if key == "outcomes" else "nodes:"
                self.faults.add(document.place, f"The model has no {key}.", f"Add '{example}'.")
                self.faults.raise_any()
        self.tables = self._tables()
        self.reader = self._node_reader()

    def _section(self, key: str) -> dict[str, Entry]:
        return self.top[key].mapping() if key in self.top else {}

    def _tables(self) -> dict[str, StepTable]:
        tables = {}
        for name, entry in self.sections["tables"].items():
            # A stand-in keeps one faulty table from making every use of it a fault too.
            tables[name] = StepTable(name, np.zeros(1), np.zeros(1))
            with self.faults.gathering():
                tables[name] = read_step_table(name, entry, self.folder)
        return tables

    def _node_reader(self) -> NodeReader:
        parameters = dict.fromkeys(n for key in self.sections["parameters"] for n in names_in(key))
        is_markov = "cycle" in self.top and not self._from_rates()
        unavailable = {
            "rest": "It stands alone, as one probability of a chance node or of 'next'.",
            **dict.fromkeys(FAMILIES, "A distribution is the whole of a parameter: name one."),
        }
        unavailable |= dict.fromkeys(YEARS_PER, "Write a number, in the model's time_unit.")
        unavailable |= dict.fromkeys(("true", "false"), "Write a number: a truth is 1 or 0.")
        if "age" not in self.top:
            unavailable["age"] = "Give the model an 'age', the age at time 0."
        if not is_markov:
            remedy = (
                "It belongs to Markov models. With rates use t or age, or a state's 'duration'."
            )
            unavailable |= dict.fromkeys(("cycle", "state_time"), remedy)
        clock = [name for name in ("t", "age", "cycle", "state_time") if name not in unavailable]
        mortality = self.top.get("mortality")
        if (
            mortality
            and isinstance(mortality.value, dict)
            and not is_markov
            and mortality.value.keys() & {"erlang", "coxian", "fit"}
        ):
            clock.append("stage")
        unavailable["stage"] = "It needs rates, and Erlang or Coxian mortality."
        factors = factor_nodes(self.sections["factors"])
        states = {
            f: [t for t, entry in nodes.items() if is_state(entry)] for f, nodes in factors.items()
        }
        return NodeReader(
            Vocabulary({**parameters, **dict.fromkeys(clock)}, self.tables, unavailable, states),
            factors=factors,
            outcomes=self.sections["outcomes"],
            parameters=parameters,
            nodes=self.sections["nodes"],
            placeholders=placeholders(self.sections["nodes"]),
            given=[key for key in self.top if key != "mortality" or self.has_mortality],
            is_markov=is_markov,
            measured=measured_states(self.sections["targets"]),
            is_mortal="mortality" in self.top,
            faults=self.faults,
        )

    def _from_rates(self) -> bool:
        flag = self.top["cycle"].fields(_CYCLE_KEYS).get("from_rates")
        return (
            flag is not None and flag.choice(("true", "false", "True", "False")).lower() == "true"
        )

    def _cycle(self) -> Cycle | None:
        if "cycle" not in self.top:
            return None
        with self.faults.gathering():
            fields = self.top["cycle"].fields(_CYCLE_KEYS)
            length, weights = (
                self.reader.expression(fields[key]) if key in fields else ONE
                for key in ("length", "weights")
            )
            count = fields["count"].choice(COUNTS) if "count" in fields else "half-cycle"
            if "weights" in fields and "count" in fields:
                cause = "'weights' replaces 'count', but both are given."
                raise model_error(fields["weights"].place, cause, "Keep one.")
            count = "weights" if "weights" in fields else count
            return Cycle(length, count, weights, self._from_rates())
        return None

    def _text(self, key: str) -> str:
        with self.faults.gathering():
            return self.top[key].text() if key in self.top else ""
        return ""

    def _formula(self, key: str) -> Expr | None:
        entry = self.top.get(key)
        with self.faults.gathering():
            if entry and key == "horizon" and self._is_horizon_in_words(entry):
                remedy = "Write a number alone, in the time unit; for a lifetime, leave it out."
                raise model_error(entry.place, f"Cannot read '{entry.text()}'.", remedy)
            return self.reader.expression(entry) if entry else None
        return None

    def _is_horizon_in_words(self, entry: Entry) -> bool:
        words = re.fullmatch(r"lifetime|\.?inf\w*|[\d.]+ +[a-z]+", str(entry.value).lower())
        return bool(words) and entry.value not in self.reader.parameters

    def _units(self, outcomes: Outcomes) -> Units:
        time_unit = "year"
        with self.faults.gathering():
            if "time_unit" in self.top:
                time_unit = self.top["time_unit"].choice(YEARS_PER)
        names, currency = tuple(outcomes.discounts), self._text("currency")
        return Units(names, time_unit, currency, outcomes.units, outcomes.roles)

    def _structure(
        self, outcomes: Outcomes, units: Units
    ) -> tuple[dict[str, Node], dict[str, Strategy], Product | None]:
        if not self.sections["factors"]:
            nodes = self._nodes()
            return nodes, self._strategies(nodes), None
        for key in {"nodes", "start"} & self.top.keys():
            self.faults.add(
                self.top[key].place, f"With factors, each has its own '{key}'.", "Move it."
            )
        factors = read_factors(self.sections["factors"], self.reader)
        self.faults.raise_any()
        rules = combination_rules(factors, outcomes.rules, units)
        product = Product(factors, rules, self.reader.vocabulary.tested)
        entries = self.sections["strategies"] or {"Base": Entry(None, self.document.place)}
        strategies = {t: factored_strategy(t, e, self.reader, product) for t, e in entries.items()}
        return labelled_nodes(factors), strategies, product

    def _nodes(self) -> dict[str, Node]:
        nodes = {}
        for name, entry in self.sections["nodes"].items():
            with self.faults.gathering():
                nodes[name] = self.reader.node(name, entry)
        return nodes

    def _strategies(self, nodes: Mapping[str, Node]) -> dict[str, Strategy]:
        start, strategies = self.top.get("start"), {}
        for name, entry in self.sections["strategies"].items():
            with self.faults.gathering():
                strategies[name] = self.reader.strategy(name, entry, start, nodes)
        if self.sections["strategies"]:
            return strategies
        if start is None:
            remedy = "Add 'strategies', each with a 'start', or add one 'start'."
            self.faults.add(self.document.place, "The model has no strategies.", remedy)
            return {}
        first = nodes.get(self.reader.target(start.text(), start))
        if first is None or first.kind is not NodeKind.DECISION:
            return {start.text(): Strategy(start.text(), start.text(), start.place)}
        return {
            b.target: Strategy(b.target, first.name, start.place, choices={first.name: b.target})
            for b in first.branches
        }

    def _targets(
        self, nodes: Mapping[str, Node], strategies: Mapping[str, Strategy]
    ) -> tuple[Target, ...]:
        targets = []
        for name, entry in self.sections["targets"].items():
            with self.faults.gathering():
                targets.append(read_target(name, entry, nodes, strategies, self.reader.outcomes))
        return tuple(targets)

    def _background_death(self, nodes: Mapping[str, Node]) -> Branch | None:
        # A node that could not be read would seem to be unknown.
        if "mortality" in self.top and not self.faults.found:
            with self.faults.gathering():
                return read_destination(self.top["mortality"], nodes)
        return None

    def _fixed(self) -> dict[str, float]:
        fixed = {}
        for name, entry in self.sections["fixed"].items():
            with self.faults.gathering():
                if name not in self.reader.parameters:
                    remedy = suggest(name, self.reader.parameters)
                    raise model_error(entry.place, f"Unknown parameter '{name}'.", remedy)
                fixed[name] = plain_number(entry)
        return fixed

    def definition(self, default_name: str) -> Definition:
        vocabulary, mortality = self.reader.vocabulary, None
        outcomes = read_outcomes(self.sections["outcomes"], self.reader)
        units = self._units(outcomes)
        listed = self.top.get("parameters", Entry(None, self.document.place))
        parameters = read_parameters(listed, vocabulary, self.faults)
        if self.has_mortality:
            entry = self.top["mortality"]
            with self.faults.gathering():
                mortality = read_mortality(entry, vocabulary, self.folder)
            if isinstance(mortality, LifeTable | FittedTable | Gompertz) and "age" not in self.top:
                cause = "This mortality needs the age at time 0."
                self.faults.add(entry.place, cause, "Add it, as in 'age: 60'.")
        nodes, strategies, product = self._structure(outcomes, units)
        name = self._text("name") or default_name
        written = {"format": FORMAT, "name": name} | self.document.plain()
        if "cycle" in self.top:
            written["cycle"] = written["cycle"] or {}
        if self.tables:
            written["tables"] = {
                title: {"index": table.index.tolist(), "values": table.values.tolist()}
                for title, table in self.tables.items()
            }
        if isinstance(mortality, LifeTable | FittedTable):
            table = mortality if isinstance(mortality, LifeTable) else mortality.table
            written["mortality"]["life_table"] = written_life_table(table)
        if "draws" in self.top and not self.faults.found:
            parameters |= (drawn := read_draws(self.top["draws"], parameters, self.folder))
            distribution = next(iter(drawn.values())).distribution
            assert distribution and isinstance(distribution.family, GivenDraws)
            written["draws"] = dict(
                zip(distribution.names, distribution.family.rows.tolist(), strict=True)
            )
        correlations = Correlations()
        if "correlations" in self.top and not self.faults.found:
            correlations = read_correlations(self.top["correlations"], parameters)
        definition = Definition(
            name=name,
            description=self._text("description"),
            source=self._text("source"),
            units=units,
            discounts=MappingProxyType(outcomes.discounts),
            risks=MappingProxyType(outcomes.risks),
            product=product,
            parameters=MappingProxyType(parameters),
            strategies=MappingProxyType(strategies),
            nodes=MappingProxyType(nodes),
            willingness_to_pay=self._formula("willingness_to_pay"),
            age=self._formula("age"),
            horizon=self._formula("horizon"),
            mortality=mortality,
            background_death=self._background_death(nodes),
            cycle=self._cycle(),
            correlations=correlations,
            targets=self._targets(nodes, strategies),
            fixed=MappingProxyType(self._fixed()),
            places={"": self.document.place} | {k: entry.place for k, entry in self.top.items()},
            written=written,
        )
        self.faults.raise_any()
        return definition
