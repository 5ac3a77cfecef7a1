"""Compute our value for each published result, under its key in printed_values.yaml.

Nothing here reads a printed result. A key that ends in "changed" departs from the paper's inputs,
and the report says so in its name.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa.analysis.base_case.solution import solve
from stpsa.analysis.risk.attitude import compensating_risk, risk_aversion
from stpsa.analysis.sensitivity.thresholds import thresholds
from stpsa.fitting.mortality.fit import MortalityFit
from stpsa.fitting.mortality.target import mortality_target
from stpsa.io.examples import examples
from stpsa.model import Model, load
from stpsa.spec.units import YEARS_PER
from stpsa.survival.lifetimes import ErlangLifetime
from stpsa.survival.mixture import Mixture

if TYPE_CHECKING:
    import pandas as pd

Recomputed = Iterator[tuple[str, Any]]

_WHITE_MEN = {"life_table": "us-1986-white-male"}
_FASTER_PROGRESSION = 0.033


def example(name: str, **keys: Any) -> Model:
    """A bundled model, with any of its top-level keys replaced."""
    model = load(examples()[name])
    return Model.from_dict(model.to_dict() | keys) if keys else model


def figure_7() -> MortalityFit:
    """The paper's own Erlang beside our life table."""
    target = mortality_target("us-1986-white-female", 40, 82)
    return MortalityFit("erlang", "minimax", ErlangLifetime(5, 0.1068), target)


def undiscounted_hip() -> Model:
    """The full hip model, to be judged by its QALYs alone."""
    model = example("hip_replacement", outcomes={"cost": {}, "qaly": {}})
    return model.with_values({name: 0 for name in model.base_case if name.startswith("cost_")})


def _total(model: Model) -> float:
    return float(solve(model).totals.iloc[0, 0])


def _by_stage(model: Model) -> pd.DataFrame:
    return solve(model).values.iloc[:, 0].unstack("stage").droplevel("strategy")


def _cancer_and_aids() -> Recomputed:
    markov = example("cancer_aids_markov")
    table = solve(markov).value_iteration(iterations=1100)
    for state in ("Well", "Cancer", "AIDS", "Cancer and AIDS"):
        yield f"table 2 {state}", table.loc[state, [1, 2, 3, 10, 100, 1000, 1100]]
    unrounded = solve(markov.with_values(delta_0=-np.expm1(-0.014191 / 12)))
    yield (
        "table 2 Well changed",
        unrounded.value_iteration(iterations=1100).loc["Well", [1000, 1100]],
    )
    tables = _WHITE_MEN, {"life_table": "us-1980-white-male"}
    ageing = [example("cancer_aids_markov", age=58, mortality=table) for table in tables]
    yield "by age", [_total(model.with_values(delta_0=0)) for model in ageing]

    tree, with_aids = example("cancer_aids"), ["AIDS", "Cancer and AIDS"]
    values = _by_stage(tree)[1]
    yield "figure 5", values[["No disease", "Cancer"]]
    yield "figure 5 months", 12 * values["No disease"]
    yield "figure 5 AIDS", values[with_aids]
    yield "figure 5 AIDS changed", _by_stage(tree.with_values(mu_a=0.998)).loc[with_aids, 1]

    values = _by_stage(example("cancer_aids_erlang"))
    yield "figure 8", values.loc["No disease", 1]
    yield "figure 8 Cancer", values.loc["Cancer"]
    older = example("cancer_aids_erlang", mortality={"erlang": {"stages": 2, "rate": 0.09771}})
    yield "two stages", 12 * _total(older)
    yield "figure 7", figure_7().max_error


def _stroke() -> Recomputed:
    table = solve(example("stroke")).value_iteration(iterations=6)
    for node, row in table.drop("Dead").iterrows():
        yield f"table 3 {node}", row


def _aneurysms() -> Recomputed:
    lifetimes = solve(example("aneurysm_rupture")).endings.loc["No repair", "lifetime"]
    yield "rupture", lifetimes["Rupture"]
    yield "other causes", lifetimes["Background death"]

    model, week = example("aneurysm"), YEARS_PER["week"]
    mixture = Mixture.from_alphas(*(model.base_case[f"alpha_{x}"] for x in ("0", "limit", "slope")))
    yield "high risk", [mixture.rates[0], mixture.weights[0]]
    yield "rebleeds", -100 * np.diff(mixture.survival(np.arange(6)))
    values = _by_stage(model)
    for node in ("Disabled", "Rebleed", "High risk", "Low risk", "Start"):
        yield f"figure 10 {node}", values.loc[node]
    yield "figure 10 years", values.loc["Start", 1] * week
    weekly = {"erlang": {"stages": 7, "rate": 2.674e-3 / week}}
    yield "figure 10 rounded", _total(example("aneurysm", mortality=weekly))


def _simple_hip() -> Recomputed:
    yield "neutral", solve(example("hip_simple")).totals["qaly"]
    yield "aversion", risk_aversion(0.18)
    yield "risk", compensating_risk(0.156)
    solution = solve(example("hip_risk"))
    yield "utility", solution.totals["utility"]
    yield "equivalent", solution.certainty_equivalents["utility"]
    yield "toss-up", thresholds(solution.model, "compensating_risk")["value"]


def _full_hip() -> Recomputed:
    woman, plain = example("hip_replacement"), undiscounted_hip()
    man = example("hip_replacement", mortality=_WHITE_MEN).with_values(start_age=85)
    years = solve(plain).time_in_states.rename(columns=lambda name: name.partition("Class ")[2])
    yield "years with surgery", years.loc["Surgery", ["I", "II", "III", "IV"]]
    yield "years without surgery", years.loc["Conservative", ["III without surgery", "IV"]]
    for suffix, changes in (("", {}), (" changed", {"progression": _FASTER_PROGRESSION})):
        whole, hers, his = (
            solve(model.with_values(changes)).totals[["qaly", "cost"]]
            for model in (plain, woman, man)
        )
        for strategy in ["Conservative"] if changes else woman.strategies:
            key = strategy.lower() + suffix
            yield key, [whole.loc[strategy, "qaly"], *hers.loc[strategy]]
            yield f"man {key}", his.loc[strategy]
    yield "man ratio", solve(man).icers().loc["Surgery", "icer"]
    yield "mortality threshold", _threshold(plain, "surgical_mortality_factor")
    yield "failure threshold", _threshold(plain, "failure_rate_factor")
    stable, factors = plain.with_values(progression=0), ("surgical_mortality", "failure_rate")
    yield "thresholds changed", [_threshold(stable, f"{factor}_factor") for factor in factors]


def _threshold(model: Model, multiplier: str) -> float:
    """The multiplier at which surgery and conservative care give the same QALYs.

    A dozen base cases are quicker here than compiling the derivatives that `thresholds` uses.
    """
    from scipy.optimize import brentq

    def gain(x: float) -> float:
        qalys = solve(model.with_values({multiplier: x})).totals["qaly"]
        return float(qalys["Surgery"] - qalys["Conservative"])

    return float(brentq(gain, 1, 100, xtol=1e-8))


def _sonnenberg_and_beck() -> Recomputed:
    at_ends = solve(example("anticoagulation", cycle={"count": "end"}))
    yield "cycles", at_ends.time_in_states.iloc[0]
    yield "at ends", at_ends.totals.iloc[0, 0]
    yield "half-cycle", solve(example("anticoagulation")).totals.iloc[0]
    for suffix, keys in (("", {}), (" by age", {"age": 43, "mortality": _WHITE_MEN})):
        for strategy, row in solve(example("kidney_melanoma", **keys)).totals.iterrows():
            yield strategy.lower() + suffix, row


def _other_models() -> Recomputed:
    for name in ("sick_sicker", "sumatriptan", "chemotherapy"):
        for outcome, column in solve(example(name)).totals.items():
            yield f"{name} {outcome}", column
    at_wtp = example("sumatriptan").with_willingness_to_pay(18_950)
    yield "sumatriptan threshold", thresholds(at_wtp, "relief_sumatriptan", range=(0, 1))["value"]


def recomputed() -> dict[str, list[float]]:
    parts = (
        *(_cancer_and_aids, _stroke, _aneurysms, _simple_hip, _full_hip),
        *(_sonnenberg_and_beck, _other_models),
    )
    return {key: np.ravel(found).astype(float).tolist() for part in parts for key, found in part()}
