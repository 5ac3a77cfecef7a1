"""A warning about a tunnel that ends before its formulas are done."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stpsa.engines.case import Case
from stpsa.engines.jumps import switches
from stpsa.errors import Fault
from stpsa.model.expressions import value_of

_STEPS_TRIED = 8192


def short_tunnels(case: Case) -> Iterator[Fault]:
    """To cap a smooth curve is the usual approximation. To cap short of a switch is a slip."""
    for chain in case.program.chains.values():
        cycles = chain.dynamics.setting.cycles
        for node, last_step, formulas in chain.graph.capped_tunnels:
            assert cycles is not None
            # Only state_time moves. The clock is late enough for the longest of these stays.
            end = min((cycles.number or np.inf) - 1, last_step + _STEPS_TRIED)
            stays = cycles.time(np.arange(last_step, end + 1))
            values = case.values | cycles.clock(end) | {"state_time": stays}
            is_changed = np.zeros(len(stays), dtype=bool)
            for switch in switches(formulas, "state_time") if len(stays) else ():
                settings = np.nan_to_num(value_of(switch, values))
                is_changed |= settings != settings[0]
            if is_changed.any():
                first = stays[is_changed][0]
                yield Fault(
                    node.place,
                    f"The tunnel of '{node.name}' stops state_time at {stays[0]:g}, but a formula "
                    f"changes at {first:g}, which is then never reached.",
                    f"Remove 'tunnel', or raise it to {first:g} or more.",
                )
