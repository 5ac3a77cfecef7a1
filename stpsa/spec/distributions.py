"""The distribution of one uncertain parameter, or of several together."""

from __future__ import annotations

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np

from stpsa.errors import ModelError, Place, model_error
from stpsa.precision import float64
from stpsa.spec.expr.expressions import Expr, number, total
from stpsa.spec.expr.formulas import Formula
from stpsa.spec.families import FAMILIES, Condition

DISTRIBUTIONS = (*FAMILIES, "dirichlet", "mvnormal")
_OTHER_NAMES = {"se": "sd", "alpha": "a", "beta": "b"}


@dataclass(frozen=True, eq=False)
class ParameterDistribution:
    names: tuple[str, ...]
    family: str
    """One of DISTRIBUTIONS, "numpyro", or "table" for given draws."""
    arguments: tuple[Expr, ...]
    """The family's own parameters. For mvnormal: the means, then the covariance row by row."""
    means: tuple[Expr, ...]
    conditions: tuple[Condition, ...]
    text: str
    place: Place
    source: Any = None
    """The NumPyro object, or the draws as [name, row]."""

    @property
    def expressions(self) -> list[Expr]:
        sides = [side for condition in self.conditions for side in (condition.low, condition.high)]
        return [*self.arguments, *(side for side in sides if isinstance(side, Expr))]

    @float64()
    def numpyro_draws(self, seed: int, count: int) -> np.ndarray:
        """[name, draw], for the family "numpyro"."""
        import jax

        drawn = self.source.sample(jax.random.key(seed), (count,))
        return np.asarray(drawn, dtype=float).reshape(count, -1).T

    def impossible(self, reason: str) -> ModelError:
        return model_error(self.place, f"{self.text} is impossible: {reason}.", "Correct it.")


def is_numpyro(value: Any) -> bool:
    return hasattr(value, "log_prob") and not isinstance(value, type)


def _is_narrow(array: Any) -> bool:
    return str(getattr(array, "dtype", "")) in ("float32", "float16", "bfloat16")


@float64()
def from_numpyro(names: tuple[str, ...], distribution: Any, place: Place) -> ParameterDistribution:
    import jax

    # One made before 64-bit mode was on holds float32, and would compute in it.
    if any(map(_is_narrow, jax.tree.leaves(distribution))):
        distribution = jax.tree.map(lambda x: x.astype(float) if _is_narrow(x) else x, distribution)
    shape = tuple(distribution.shape())
    if len(shape) > 1 or int(np.prod(shape)) != len(names):
        raise model_error(
            place,
            f"The distribution has shape {shape}, but {len(names)} name(s) are given.",
            "Give one name for each component, as in 'a, b'.",
        )
    text = type(distribution).__name__
    # These two are known from the inside, so that one member can be held or learnt on its own.
    if text == "Dirichlet":
        return _dirichlet_of(names, tuple(map(number, distribution.concentration)), text, place)
    if text == "MultivariateNormal":
        entries = [*distribution.mean, *np.ravel(distribution.covariance_matrix)]
        arguments = tuple(map(number, entries))
        return ParameterDistribution(
            names, "mvnormal", arguments, arguments[: len(names)], (), text, place
        )
    try:
        means = np.broadcast_to(distribution.mean, shape).reshape(-1)
    except NotImplementedError:
        means = np.full(len(names), np.nan)
    return ParameterDistribution(
        names, "numpyro", (), tuple(map(number, means)), (), text, place, distribution
    )


def parse_distribution(names: tuple[str, ...], formula: Formula) -> ParameterDistribution:
    family, call = formula.called, formula.tree
    assert family in DISTRIBUTIONS and isinstance(call, ast.Call)
    formula.check_signs()
    formula.check_arguments(family, call)
    keywords = {}
    for keyword in call.keywords:
        name = formula.word(keyword.arg)
        keywords[_OTHER_NAMES.get(name, name)] = keyword.value
    if len(keywords) < len(call.keywords):
        raise model_error(formula.place, "An argument is given twice.", "Keep one.")
    if family == "dirichlet":
        return _dirichlet(names, formula, call.args + list(keywords.values()))
    if family == "mvnormal":
        return _mvnormal(
            names, formula, dict(zip(("mean", "cov"), call.args, strict=False)) | keywords
        )
    if len(names) > 1:
        cause = f"{family} gives one parameter, but {len(names)} are named."
        raise model_error(formula.place, cause, "Give each its own line.")

    spec = FAMILIES[family]
    given = dict(zip(spec.positional, call.args, strict=False)) | keywords
    form = next((form for form in spec.forms if set(form) == set(given)), None)
    if form is None or len(given) != len(call.args) + len(keywords):
        ways = [
            ", ".join("ci=[low, high]" if n == "ci" else f"{n}=" for n in f) for f in spec.forms
        ]
        why = " They must be named, as their meanings get confused." if not spec.positional else ""
        raise model_error(
            formula.place,
            f"The arguments of {formula.text} do not fit.{why if call.args else ''}",
            "Write " + " or ".join(f"{family}({way})" for way in ways) + ".",
        )
    nodes = _items(formula, given["ci"], 2, "ci") if "ci" in given else [given[n] for n in form]
    written = [formula.expression(node) for node in nodes]
    arguments, conditions = spec.forms[form](*written)
    mean = written[0] if form[0] == "mean" else spec.mean(*arguments)
    return ParameterDistribution(
        names, family, arguments, (mean,), tuple(conditions), formula.text, formula.place
    )


def _items(formula: Formula, node: ast.expr | None, count: int, what: str) -> list[ast.expr]:
    if not isinstance(node, ast.List | ast.Tuple) or len(node.elts) != count:
        cause = f"In {formula.text}, {what} must be a list of {count}."
        raise model_error(formula.place, cause, "Write it in square brackets, with commas.")
    return node.elts


def _dirichlet(
    names: tuple[str, ...], formula: Formula, nodes: list[ast.expr]
) -> ParameterDistribution:
    if len(nodes) == 1 and isinstance(nodes[0], ast.List):
        nodes = nodes[0].elts
    if len(nodes) != len(names) or len(names) < 2:
        raise model_error(
            formula.place,
            f"{formula.text} has {len(nodes)} count(s) for {len(names)} name(s).",
            "Name one parameter for each, as in 'a, b, c: dirichlet(70, 25, 5)'.",
        )
    counts = tuple(formula.expression(node) for node in nodes)
    return _dirichlet_of(names, counts, formula.text, formula.place)


def _dirichlet_of(
    names: tuple[str, ...], counts: tuple[Expr, ...], text: str, place: Place
) -> ParameterDistribution:
    conditions = (
        *(Condition(0, count, "a count is negative, {high}", True) for count in counts),
        Condition(0, total(counts), "the counts must add up to more than 0"),
    )
    means = tuple(count / total(counts) for count in counts)
    return ParameterDistribution(names, "dirichlet", counts, means, conditions, text, place)


def _mvnormal(
    names: tuple[str, ...], formula: Formula, given: dict[str, ast.expr]
) -> ParameterDistribution:
    if set(given) != {"mean", "cov"}:
        cause = f"The arguments of {formula.text} do not fit."
        raise model_error(formula.place, cause, "Write mvnormal(mean=[...], cov=[[...], ...]).")
    size = len(names)
    means = tuple(formula.expression(node) for node in _items(formula, given["mean"], size, "mean"))
    covariance = tuple(
        formula.expression(node)
        for row in _items(formula, given["cov"], size, "cov")
        for node in _items(formula, row, size, "each row of cov")
    )
    return ParameterDistribution(
        names, "mvnormal", means + covariance, means, (), formula.text, formula.place
    )
