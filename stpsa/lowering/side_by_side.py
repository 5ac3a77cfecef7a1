"""Several strategies' chains as one, so that a solver that takes steps takes them once for all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from stpsa.lowering.markov_process import MarkovDynamics
from stpsa.lowering.reward_process import RewardSpec
from stpsa.lowering.sojourns import Sojourns

_BY_STATE_OR_EDGE = (
    *("start", "attrition", "weights", "exits", "stays"),
    *("mortality_ratios", "excess_mortality"),
)


def side_by_side(
    parts: Sequence[tuple[MarkovDynamics, Sequence[RewardSpec]]],
) -> tuple[MarkovDynamics, list[RewardSpec]]:
    """One chain with the states of each part in turn, and all their rewards, in order. The parts
    have the same timing and no risk aversion, and all or none of them have sojourns."""
    chains = [dynamics for dynamics, _ in parts]
    placed = list(zip(chains, accumulate((len(c.start) for c in chains), initial=0), strict=False))
    fields = {f: tuple(x for chain in chains for x in getattr(chain, f)) for f in _BY_STATE_OR_EDGE}
    sojourns = chains[0].sojourns and Sojourns(
        *(
            tuple((i + at, j + at, x) for c, at in placed for i, j, x in getattr(c.sojourns, kind))
            for kind in ("continuing", "restarting")
        )
    )
    edges = tuple((i + at, j + at) for chain, at in placed for i, j in chain.edges)
    dead = tuple(i + at for chain, at in placed for i in chain.dead)
    joined = replace(chains[0], **fields, edges=edges, dead=dead, sojourns=sojourns)  # type: ignore[arg-type]
    rewards = []
    for (_, own), (chain, at) in zip(parts, placed, strict=True):
        numbers = {i: i + at for i in range(len(chain.start))}
        rewards += [reward.renumbered(numbers) for reward in own]
    return joined, rewards
