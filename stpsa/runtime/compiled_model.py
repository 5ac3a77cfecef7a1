"""All of a model's strategies, ready to be run on values of its inputs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stpsa import limits
from stpsa.arrays import Array
from stpsa.errors import Faults, ModelError, model_error
from stpsa.kinds import kind_of
from stpsa.lowering.markov_process import MarkovRewardProcess
from stpsa.lowering.reward_process import Dynamics, RewardProcess, distinct
from stpsa.numerics.backend import NUMPY, Backend
from stpsa.runtime.fitted_mortality import with_fitted_mortality
from stpsa.runtime.solving import checked_rewards, total_rewards, workload_of
from stpsa.solvers.context import EvalContext
from stpsa.solvers.mortality import is_time_homogeneous
from stpsa.solvers.workload import Workload, in_parts
from stpsa.spec.expr.evaluator import InputValues
from stpsa.spec.expr.expressions import limited_terms
from stpsa.spec.inputs import Inputs

_OVERFLOW = 1e-9
_NUMBERS_IN_CACHE, _NUMBERS_IN_MEMORY = 2**16, 2**19


class CompiledModel:
    def __init__(self, inputs: Inputs, constants: Mapping[str, float], open_tunnel: int) -> None:
        definition, faults = inputs.definition, Faults()
        scope = inputs.scope_with(constants)
        self.definition, self.kind = definition, kind_of(definition)
        self.processes: dict[str, RewardProcess[Any]] = {}
        with limited_terms(definition.place("nodes")):
            for strategy in definition.strategies.values():
                with faults.gathering():
                    own = scope.replacing(strategy.replacements, strategy.place)
                    fitted = with_fitted_mortality(definition, own)
                    process = self.kind.lower(fitted, strategy, own, open_tunnel)
                    self.processes[strategy.name] = process
        faults.raise_any()
        self.outcomes = definition.units.outcomes
        self.jitted: dict[Any, Callable[..., Any]] = {}
        """Jitted functions of this program, kept so that new values do not compile again."""

    @property
    def markov_processes(self) -> dict[str, MarkovRewardProcess]:
        """The strategies that have a graph of transitions, which not every kind of model has."""
        return {s: p for s, p in self.processes.items() if isinstance(p, MarkovRewardProcess)}

    @cached_property
    def _workloads(self) -> dict[str, Workload]:
        return {strategy: workload_of(process) for strategy, process in self.processes.items()}

    @cached_property
    def size(self) -> int:
        """The numbers that one draw keeps in use."""
        return max(workload.size for workload in self._workloads.values())

    @cached_property
    def work_per_draw(self) -> float:
        shared = {p.dynamics: self._workloads[s].per_draw for s, p in self.processes.items()}
        return sum(shared.values())

    def refuse_endless_work(self) -> None:
        # Strategies with equal dynamics are solved together, but each makes its own decisions.
        shared = {
            p if p.decisions else p.dynamics: self._workloads[s].with_decisions(
                p.decisions, len(p.states)
            )
            for s, p in self.processes.items()
            if p.states
        }
        if (work := sum(shared.values())) > limits.WORK:
            raise model_error(
                self.definition.place("nodes"),
                f"Solving this model once would take about {work:.0e} operations, and the limit is "
                f"{limits.WORK:.0e}.",
                "Use fewer states, cycles, stages, strategies or open decisions, or cap the "
                "tunnels.",
            )

    @cached_property
    def chunk(self) -> int:
        """Draws to work at once: enough for the vector units, few enough to stay in the cache."""
        fits = 2 ** int(np.log2(max(1, _NUMBERS_IN_CACHE // self.size)))
        return int(np.clip(fits, 8 if self.size < _NUMBERS_IN_MEMORY else 1, 512))

    def totals(self, backend: Backend, tables: Sequence[InputValues]) -> Array:
        """Every outcome, as [strategy, outcome, draw]."""
        context = EvalContext(backend, tables)
        alike: dict[Dynamics, list[str]] = {}
        for strategy, process in self.processes.items():
            alike.setdefault(process.dynamics, []).append(strategy)
        found: dict[str, Array] = {}
        count = len(self.outcomes)
        for strategies in alike.values():
            processes = [self.processes[strategy] for strategy in strategies]
            rewards = [reward for process in processes for reward in process.outcomes]
            overflow = [reward for process in processes for reward in process.overflow]
            checks = distinct(check for process in processes for check in process.checks)
            with np.errstate(all="ignore"):
                totals = total_rewards(context, processes[0], rewards + overflow, checks=checks)
                if overflow:
                    fits = (totals[len(rewards) :] < _OVERFLOW).all(axis=0)
                    totals = totals * backend.xp.where(fits, 1.0, np.nan)
            found |= {s: totals[i * count : (i + 1) * count] for i, s in enumerate(strategies)}
        return backend.xp.stack([found[strategy] for strategy in self.processes])

    def checked_totals(self, tables: Sequence[InputValues]) -> Array:
        """As `totals` on NumPy, but with an error that explains any value that is not finite."""
        parts = [self._checked_part(part) for part in in_parts(tables, self.size)]
        return np.concatenate(parts, axis=-1)

    def _checked_part(self, tables: Sequence[InputValues]) -> Array:
        totals = self.totals(NUMPY, tables)
        faults = Faults()
        for strategy, found in zip(self.processes, totals, strict=True):
            with faults.gathering():
                if not np.isfinite(found).all():
                    raise self._explanation(strategy, tables)
        # Strategies that share a node share its fault.
        faults.found = list({fault.place: fault for fault in faults.found[::-1]}.values())[::-1]
        faults.raise_any()
        if not np.isfinite(totals).all():
            place = self.definition.place("nodes")
            cause = "A total is too large, or is not a number."
            raise model_error(place, cause, "Check the rates and amounts, and their units.")
        return totals

    def overflows(self, tables: Sequence[InputValues], margin: float) -> bool:
        """Whether a tunnel that was cut short holds too many at its end, by some margin."""
        with np.errstate(all="ignore"):
            return any(
                (
                    total_rewards(EvalContext(NUMPY, tables), c, c.overflow) > _OVERFLOW * margin
                ).any()
                for c in self.processes.values()
                if c.overflow
            )

    def _explanation(self, strategy: str, tables: Sequence[InputValues]) -> Exception:
        """Why a strategy's totals are not finite. An invalid value raises on the way."""
        process = self.processes[strategy]
        totals = checked_rewards(process, process.outcomes, tables)
        if np.isfinite(totals).all():
            # The fault may be that of another strategy, which was solved together with this one.
            cut = [process.nodes[process.states[i]] for i in process.truncated]
            if not (cut and self.overflows(tables, 1)):
                return ModelError()
            cause = f"In strategy '{strategy}', people stay in '{cut[0].name}' too long to follow."
            return model_error(
                cut[0].place, cause, "Cap its state_time with 'tunnel', or add a horizon."
            )
        outcome, draw = np.argwhere(~np.isfinite(totals))[0]
        reward, spent = process.outcomes[outcome], process.time_spent()
        times = checked_rewards(process, list(spent.values()), tables)[:, draw]
        culprits = [
            name
            for (name, states), time in zip(spent.items(), times, strict=True)
            if not np.isfinite(time) and states.accrue.keys() & reward.earners
        ]
        is_homogeneous = isinstance(process, MarkovRewardProcess) and is_time_homogeneous(
            process.dynamics, process.checks
        )
        has_tail = not (process.dynamics.timing.horizon or is_homogeneous)
        definition, subject = self.definition, f"the total {self.outcomes[outcome]}"
        if reward.aversions is not None and not culprits:
            return model_error(
                definition.place("outcomes"),
                f"In strategy '{strategy}', risk seeking is so strong that {subject} is infinite: "
                "somewhere utility grows faster than people leave.",
                "Raise the risk aversion until it plus each state's rate of leaving is above 0.",
            )
        if not culprits:
            cause = f"In strategy '{strategy}', {subject} is too large, or is not a number."
            remedy = "Check its amounts and their units."
            remedy += " If they grow as fast as people leave, add a 'horizon'." * has_tail
            return model_error(definition.place("nodes"), cause, remedy)
        titles = ", ".join(f"'{name}'" for name in culprits[:8])
        doubt = ", or its tail is too heavy to add up" * has_tail
        return model_error(
            definition.nodes[culprits[0]].place,
            f"In strategy '{strategy}', {subject} is infinite{doubt}: people stay in {titles} for "
            f"{'thousands of years' if has_tail else 'ever'}.",
            "Add a way out, background 'mortality', a 'horizon' or a discount.",
        )
