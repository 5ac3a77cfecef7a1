"""Probabilistic sensitivity analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from stpsa import limits
from stpsa.analysis.cea.draws import Draws
from stpsa.analysis.cea.streaming import StreamingReference, Summaries, added
from stpsa.analysis.psa.microsimulation import mean_of_patients
from stpsa.analysis.psa.runner import runner_for
from stpsa.analysis.sampling.samplers import REPLICATES, SAMPLERS, sample_block
from stpsa.analysis.sampling.streams import BLOCK
from stpsa.arguments import checked_seed, require_memory, whole
from stpsa.errors import suggest, usage_error, warn
from stpsa.lowering.reward_process import Policy
from stpsa.model import Model, bound_model_of, warns_of_model
from stpsa.runtime.batches import BatchEvaluator
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.execution.blocks import Progress
from stpsa.runtime.execution.checkpoints import Folder
from stpsa.runtime.execution.tasks import BlockResult
from stpsa.runtime.policies import POLICIES_AVERAGED, best_on_average
from stpsa.runtime.policy_search import has_over
from stpsa.solvers.workload import POLICIES_COMPARED

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_PILOT_DRAWS = 4096
_SIMULATED_DRAWS, _SUMMED_BLOCKS = 32, 8


def policies_under_uncertainty(bound: BoundModel, seed: int) -> dict[str, Policy]:
    """For each strategy, the policy that is best on average, judged on the first draws."""
    units = bound.definition.units
    needs_wtp = bound.wtp is None and units.cost and units.effect
    if needs_wtp or not bound.uncertain or not any(bound.policies.values()):
        return bound.policies
    for name, process in bound.compiled.processes.items():
        # A larger number still has had its warning from the base case.
        if has_over(process, POLICIES_AVERAGED) and not has_over(process, POLICIES_COMPARED):
            warn(
                f"Strategy '{name}' has over {POLICIES_AVERAGED} policies, so the search for the "
                "one that is best over the draws was not exhaustive. To be sure, settle some "
                "decisions with the strategy's 'decide'."
            )
    pilot = sample_block(bound, seed, 0, _PILOT_DRAWS)
    tables = [(bound.uncertain, pilot), bound.table(without=bound.uncertain)]
    return {
        strategy: best_on_average(
            process, tables, bound.benefit_weights(bound.wtp), bound.policies[strategy]
        )
        for strategy, process in bound.compiled.processes.items()
    }


@dataclass(frozen=True)
class Plan:
    """All that a PSA's blocks depend on, besides the model."""

    seed: int
    draws: int
    sampling: str
    policies: Mapping[str, Policy]
    patients: int | None = None
    gauge: StreamingReference | None = None

    @property
    def block(self) -> int:
        if self.patients:
            return _SIMULATED_DRAWS
        return BLOCK * _SUMMED_BLOCKS if self.gauge else BLOCK


def _inputs(bound: BoundModel, plan: Plan, first: int, count: int) -> np.ndarray:
    """Draws that lie within one block of the random streams."""
    block, offset = divmod(first, BLOCK)
    if not bound.uncertain:
        return np.zeros((0, count))
    return SAMPLERS[plan.sampling](bound, plan.seed, block, offset + count)[:, offset:]


def _solved(bound: BoundModel, plan: Plan, first: int) -> tuple[np.ndarray, np.ndarray]:
    count = min(plan.draws - first, plan.block, BLOCK)
    inputs = _inputs(bound, plan, first, count)
    if not bound.uncertain:
        return inputs, np.broadcast_to(bound.totals[..., None], (*bound.totals.shape, count))
    expected = _SIMULATED_DRAWS if plan.patients else plan.draws
    return inputs, BatchEvaluator(bound, bound.uncertain, plan.policies, expected)(inputs, first)


def draw_block(model: Model, plan: Plan, block: int) -> BlockResult:
    """Inputs [parameter, draw] and totals [strategy, outcome, draw]."""
    bound, first = bound_model_of(model), block * plan.block
    inputs, totals = _solved(bound, plan, first)
    if plan.patients:
        means = partial(mean_of_patients, bound, plan.policies, plan.patients, plan.seed)
        totals = np.stack([means(first + i, row) for i, row in enumerate(inputs.T)], axis=-1)
    return inputs, totals


def summed_block(model: Model, plan: Plan, block: int) -> BlockResult:
    assert plan.gauge is not None
    firsts = range(block * plan.block, min(plan.draws, (block + 1) * plan.block), BLOCK)
    parts = (
        _as_draws(model, plan, *_solved(bound_model_of(model), plan, first)) for first in firsts
    )
    return added([plan.gauge.sums(part) for part in parts])


def _as_draws(model: Model, plan: Plan, inputs: np.ndarray, totals: np.ndarray) -> Draws:
    is_sobol = plan.sampling == "sobol" and plan.draws >= REPLICATES
    return Draws(
        strategies=model.strategies,
        units=model.units,
        values=totals,
        inputs=dict(zip(model.uncertain, inputs, strict=True)),
        willingness_to_pay=model.willingness_to_pay,
        seed=plan.seed,
        replicates=REPLICATES if is_sobol else None,
        model=model,
        decisions={strategy: dict(policy) for strategy, policy in plan.policies.items() if policy},
    )


def _plan(bound: BoundModel, draws: int, seed: int, sampling: str) -> Plan:
    count, seed = whole(draws, "The number of draws", 1, limits.DRAWS), checked_seed(seed)
    if sampling not in SAMPLERS:
        raise usage_error(f"The sampling '{sampling}' is unknown.", suggest(sampling, SAMPLERS))
    _ = bound.totals  # A faulty base case is explained before any draw is.
    return Plan(seed, count, sampling, policies_under_uncertainty(bound, seed))


@warns_of_model
def psa(
    model: Model,
    *,
    draws: int = 10_000,
    seed: int = 0,
    sampling: str = "random",
    patients: int | None = None,
    scheduler: Any = None,
    checkpoints: Folder = None,
    progress: Progress | None = None,
) -> Draws:
    """Draw the uncertain parameters, and solve every strategy on the same draws.

    A decision inside a tree is made once for all draws. An invalid draw is an error.
    With `sampling="sobol"` the draws are scrambled Sobol points, whose means settle sooner.
    With `patients`, each draw's outcomes are the means of that many simulated patients.
    `scheduler` is a Dask client or address. Finished blocks are kept in the folder `checkpoints`,
    and are not worked out again.
    """
    bound = bound_model_of(model)
    plan = _plan(bound, draws, seed, sampling)
    if patients is not None:
        plan = replace(plan, patients=whole(patients, "The number of patients", 1, limits.DRAWS))
    remedy = "Ask for fewer, or keep summaries only (--summaries, or stpsa.psa_summaries)."
    require_memory(plan.draws * (len(bound.uncertain) + bound.totals.size), remedy)
    inputs = np.empty((len(bound.uncertain), plan.draws))
    values = np.empty((*bound.totals.shape, plan.draws))
    firsts = range(0, plan.draws, plan.block)
    results = runner_for(model, scheduler, checkpoints)(draw_block, plan, len(firsts))
    for first, (drawn, totals) in zip(firsts, results, strict=True):
        span = slice(first, first + totals.shape[-1])
        inputs[:, span], values[..., span] = drawn, totals
        if progress:
            progress("Draws", span.stop, plan.draws)
    return _as_draws(model, plan, inputs, values)


@warns_of_model
def psa_summaries(
    model: Model,
    *,
    draws: int = 10_000,
    seed: int = 0,
    wtp: ArrayLike | None = None,
    scheduler: Any = None,
    checkpoints: Folder = None,
    progress: Progress | None = None,
) -> Summaries:
    """The same draws as `psa`, but only summed, in the same memory however many there are.

    Curves are known at the values `wtp` alone; by default, a grid that holds the model's own.
    """
    bound = bound_model_of(model)
    plan = _plan(bound, draws, seed, "random")
    pilot = _as_draws(model, plan, *_solved(bound, plan, 0))
    gauge = StreamingReference.of(pilot, wtp)
    plan = replace(plan, gauge=gauge)
    sums: list[BlockResult] = []
    count = -(-plan.draws // plan.block)
    for done, part in enumerate(
        runner_for(model, scheduler, checkpoints)(summed_block, plan, count), 1
    ):
        sums = [added([*sums, part])]
        if progress:
            progress("Draws", min(plan.draws, done * plan.block), plan.draws)
    return Summaries(pilot, plan.draws, gauge, sums[0])
