"""The Markov renewal equation by Galerkin's method, where it is a convolution.

With k(u) the densities with which stays end, and f0 that of the first stay, the entries per time
unit f and a total J are

    f = f0 + f * k,    J = integral of g(t) (f * r)(t) dt,

where * is convolution, r(u) what a stay earns, and g a weight such as the discount. So hazards are
read along one clock only. f is a polynomial on each of some equal panels, and each kernel enters
through its moments on them, which the integrator finds whatever its jumps and singularities.

A total's error is the product of those in f and in the value of an entry, V. The first is rough
near time 0 and the second near the horizon, so a few panels suffice. Both are found, the product
of their highest terms estimates the error, and the panels are doubled until it is small.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from stpsa.arrays import Array, add_up
from stpsa.lowering.reward_process import RewardSpec
from stpsa.lowering.validity import Check
from stpsa.numerics.radau import NODES, lagrange
from stpsa.solvers.context import EvalContext
from stpsa.solvers.continuous.integrator import MAX_STEPS, Integrator, OdeState, times_in_step
from stpsa.solvers.mortality import death_rates
from stpsa.solvers.rewards import discounts, tails
from stpsa.solvers.semi_markov.kernels import Kernels
from stpsa.solvers.semi_markov.stays import ALLOWED, SemiMarkovProcess, error_floors
from stpsa.spec.expr.operations import stop_gradient

TERMS = 6
"""In each panel's polynomial."""
_COMPILED_PANELS, _MAX_PANELS = 128, 512
_YEARS = np.append(np.arange(0, 150, 0.25), np.geomspace(150, 1e4, 100))
_LIVES_END = 24
"""The cumulative hazard and discount at which counting stops, with no horizon."""


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def _orthonormal(x: np.ndarray) -> np.ndarray:
    """[..., term]: Legendre's polynomials on 0 to 1."""
    return legendre.legvander(2 * x - 1, TERMS - 1) * np.sqrt(2 * np.arange(TERMS) + 1)


def _in_powers() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As [..., power] of 2 z - 1, for a delay z: the terms at z; and the share of term a that goes
    to term b of its own panel, and of the next, as [a, b, power]."""
    (z, _), (x, weights) = _gauss(2 * TERMS), _gauss(TERMS)
    to_powers = np.linalg.inv(np.vander(2 * z - 1, increasing=True))
    early, late = x * (1 - z[:, None]), 1 - x * z[:, None]
    overlaps = (
        np.einsum("zxa,zxb,x,z,pz->abp", *map(_orthonormal, ends), weights, length, to_powers)
        for ends, length in (
            ((early, early + z[:, None]), 1 - z),
            ((late, late + z[:, None] - 1), z),
        )
    )
    return (to_powers @ _orthonormal(z)).T, next(overlaps), next(overlaps)


_MOMENTS, _SAME_PANEL, _NEXT_PANEL = _in_powers()
_FINE, _FINE_WEIGHTS = _gauss(10)
_TO_FINE = np.vander(_FINE, len(NODES), increasing=True) @ lagrange(NODES) * _FINE_WEIGHTS[:, None]
_REVERSED = (-1.0) ** np.arange(TERMS)[:, None, None]


class _Tables(NamedTuple):
    """The carry of the loop that integrates the kernels."""

    panel: Array
    ode: OdeState
    lags: Array
    """[lag, a, b, kernel, draw]: what term a of an entry gives to term b, so many panels on."""
    moments: Array
    """[panel, term, flow, draw], of the other flows."""
    before: Array
    """What the first stay had earned before the last panel."""


class _Pass(NamedTuple):
    panels: Array
    totals: Array
    is_open: Array
    valid: Array


class Convolution:
    """For a process that `has_kernels`."""

    def __init__(
        self,
        context: EvalContext,
        process: SemiMarkovProcess,
        checks: Sequence[Check],
        rewards: Sequence[RewardSpec],
        start: Array,
    ) -> None:
        self._context, self._b, self._rewards = context, context.backend, rewards
        self._kernels = kernels = Kernels(process, rewards, start)
        self._entries, self._horizon = len(process.entries), process.dynamics.timing.horizon
        self._dynamics = dynamics = kernels.chain.dynamics
        self._integrator = Integrator(context, dynamics, checks, kernels.flows, are_stays=True)
        self._end = context.values.one(self._horizon) if self._horizon else self._end_of_lives()
        self._first = self._integrator.first(kernels.chain.start(self._b)[:, None], self._end)

    def _end_of_lives(self) -> Array:
        context, xp, times = self._context, self._b.xp, _YEARS[:, None] * self._integrator.year
        hazard = death_rates(self._dynamics)[self._kernels.background]
        [[hazards]] = context.values.of_time([hazard], axes=1)({"t": times[:-1]})
        discount = context.values(reward.discount_rate for reward in self._rewards).min(axis=0)
        lost = ((hazards + discount) * np.diff(times, axis=0)).cumsum(axis=0)
        # One end for all draws lets them share their steps.
        return stop_gradient(
            xp, xp.where(lost < _LIVES_END, times[1:], times[1]).max()[None] * 1.01
        )

    def solve(self) -> tuple[Array, Array, Array]:
        """The totals [reward, draw], each draw's validity, and whether it needs another method."""
        b, xp, end = self._b, self._b.xp, stop_gradient(self._b.xp, self._end)
        valid = self._first.valid[0]
        years = xp.where(valid, end, 0.0).max() / self._integrator.year
        panels = xp.asarray(xp.clip(xp.ceil(years / 5), 4, 32), dtype=int)
        most = _COMPILED_PANELS if b.has_fixed_shapes else _MAX_PANELS
        first = _Pass(panels, xp.zeros((len(self._rewards), len(valid))), valid, valid)
        last = b.while_loop(self._pass, first, lambda c: c.is_open & (c.panels <= most), most)
        return last.totals, last.valid, last.is_open

    def _pass(self, before: _Pass) -> _Pass:
        b, xp, kernels, count = self._b, self._b.xp, self._kernels, before.panels
        found = self._tables(count, before.is_open)
        x, earned = found.ode.x[:, 0], found.ode.totals[kernels.opening, 0]
        totals = earned + tails(self._context, kernels.opening_rewards, x, self._end)
        survival = x[kernels.background] * discounts(self._context, self._rewards)(self._end)
        renewal = _Renewal(
            self._context, kernels, self._entries, found, self._end / count, survival
        )
        entries, parts, errors = renewal.forwards(count)
        errors = errors + renewal.error_in_entries(count, stop_gradient(xp, entries))
        sizes = xp.abs(totals) + xp.abs(parts.total)
        totals = totals + parts.total
        sizes = xp.abs(totals) + 1e-3 * (sizes + parts.size) + error_floors(self._rewards)
        if self._horizon is None:
            errors = errors + count * (xp.abs(parts.last) + xp.abs(earned - found.before)) / 10
        is_close = b.all_rows(errors <= ALLOWED * self._context.tolerance * sizes)
        valid = xp.where(before.is_open, found.ode.valid[0], before.valid)
        totals = xp.where(before.is_open, totals, before.totals)
        return _Pass(2 * count, totals, before.is_open & valid & ~is_close, valid)

    def _tables(self, count: Array, is_wanted: Array) -> _Tables:
        b, xp, integrator, kernels = self._b, self._b.xp, self._integrator, self._kernels
        lagged, moved, length = kernels.terms.stop, kernels.weights.stop, self._end / count
        draws, room = len(is_wanted), _COMPILED_PANELS if b.has_fixed_shapes else int(count)

        def panel(found: _Tables) -> _Tables:
            low = found.panel * length
            high = xp.where(found.panel + 1 < count, low + length, self._end)

            def is_active(carry: tuple[OdeState, Array]) -> Array:
                ode = carry[0]
                return is_wanted & ode.valid & (ode.t < high * (1 - 1e-14))

            def step(carry: tuple[OdeState, Array]) -> tuple[OdeState, Array]:
                ode, taken = integrator.step(carry[0], high, is_active(carry))
                # The step's polynomial times each power is integrated exactly, on more points.
                times = times_in_step(xp, carry[0].t, taken.length, _FINE)[:, 0]
                z = xp.broadcast_to(2 * (times - low) / length - 1, (2 * TERMS - 1, *times.shape))
                powers = xp.concatenate([xp.ones_like(z[:1]), z.cumprod(axis=0)])
                shares = xp.tensordot(_TO_FINE.T, xp.moveaxis(powers, 1, 0), axes=1)
                flows = taken.flows(b, range(moved))
                return ode, carry[1] + add_up(
                    s[:, None] * flows[n][:, 0] for n, s in enumerate(shares)
                )

            carry = found.ode, xp.zeros((2 * TERMS, moved, draws))
            ode, powers = b.while_loop(step, carry, is_active, MAX_STEPS)
            same, following = (
                xp.tensordot(shares, powers[:, :lagged], axes=1)
                for shares in (_SAME_PANEL, _NEXT_PANEL)
            )
            same = same + xp.where(found.panel > 0, b.row(found.lags, found.panel), 0.0)
            lags = b.with_rows(found.lags, found.panel, xp.stack([same, following]))
            own = xp.tensordot(_MOMENTS, powers[:, lagged:], axes=1)
            moments = b.with_row(found.moments, found.panel, own)
            return _Tables(
                found.panel + 1, ode, lags, moments, found.ode.totals[kernels.opening, 0]
            )

        lags = xp.zeros((room + 1, TERMS, TERMS, lagged, draws))
        moments = xp.zeros((room, TERMS, moved - lagged, draws))
        first = _Tables(
            xp.asarray(0), self._first, lags, moments, self._first.totals[kernels.opening, 0]
        )
        found = b.while_loop(panel, first, lambda found: found.panel < count, room)
        integrator.require_valid(found.ode)
        return found


class _Parts(NamedTuple):
    """What later stays earn [reward, draw]: in all, without signs, and in the last panel."""

    total: Array
    size: Array
    last: Array


class _Renewal:
    """The equations on one set of panels. A density is held as its moments [term, ..., draw], and a
    weight or a value as its coefficients, so that their product adds up to an integral."""

    def __init__(
        self,
        context: EvalContext,
        kernels: Kernels,
        entries: int,
        tables: _Tables,
        length: Array,
        survival: Array,
    ) -> None:
        self._b, self._kernels, self._entries = context.backend, kernels, entries
        self._lags, self._moments, self._length = tables.lags, tables.moments, length
        self._survival, self._shape = survival, (len(survival), tables.lags.shape[-1])
        b, moves, size = self._b, kernels.moves, TERMS * entries
        self._inverse = None
        if len(moves):
            move = np.full((entries, entries), len(moves))
            move[moves.sources, moves.targets] = np.arange(len(moves))
            blocks = b.pad(b.xp.moveaxis(tables.lags[0, :, :, kernels.restarts], 2, 0))[move]
            matrix = np.eye(size) - blocks.transpose(4, 2, 0, 3, 1).reshape(-1, size, size)
            identity = b.xp.broadcast_to(np.eye(size), matrix.shape)
            self._inverse = b.xp.moveaxis(b.solve_dense(matrix, identity), 0, -1)

    def _of_panel(self, panel: Array, group: slice) -> Array:
        first = self._kernels.terms.stop
        return self._b.row(self._moments, panel)[:, group.start - first : group.stop - first]

    def _weights(self, panel: Array) -> Array:
        return (
            self._of_panel(panel, self._kernels.weights)[:, self._kernels.term_weights]
            / self._length
        )

    def _tails(self, lag: Array) -> Array:
        """The tails as values of an entry so many panels before the last, with time reversed."""
        kernels = self._kernels
        return (
            self._of_panel(lag, kernels.tails) * self._survival[kernels.tail_rewards] / self._length
        )

    def _grouped(self, terms: Array, groups: np.ndarray, count: int) -> Array:
        xp = self._b.xp
        return xp.moveaxis(self._b.sum_groups(xp.moveaxis(terms, 1, 0), groups, count), 0, 1)

    def _through(self, lag: Array | int, given: Array, which: np.ndarray) -> Array:
        block = self._b.row(self._lags, self._b.xp.asarray(lag))[:, :, which]
        return add_up(block[a] * given[a] for a in range(TERMS))

    def _from_earlier(self, given: Array, panel: Array, which: np.ndarray) -> Array:
        """What earlier panels' `given` [panel, term, input, draw] yield through `which` kernels."""
        b = self._b
        if not b.has_fixed_shapes:
            lags = self._lags[1 : panel + 1][:, :, :, which]
            return b.contract("labkd,lakd->bkd", lags, given[:panel][::-1])

        def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            lag, found = carry
            return lag + 1, found + self._through(lag, b.row(given, panel - lag), which)

        first = b.xp.asarray(1), b.xp.zeros_like(given[0])
        return b.while_loop(add, first, lambda carry: carry[0] <= panel, len(given))[1]

    def forwards(self, count: Array) -> tuple[Array, _Parts, Array]:
        """The entries' roughness [panel, entry, draw], what they earn, and the weights' error."""
        b, xp, kernels, (rewards, draws) = self._b, self._b.xp, self._kernels, self._shape
        inputs = np.append(kernels.moves.sources, kernels.term_entries)
        which, Carry = np.arange(len(inputs)), tuple[Array, Array, Array, _Parts, Array]

        def step(carry: Carry) -> Carry:
            panel, given, roughness, parts, errors = carry
            flows = self._from_earlier(given, panel, which)
            firsts = self._of_panel(panel, kernels.firsts)
            f = self._grouped(firsts, kernels.first_moves.targets, self._entries)
            if self._inverse is not None:
                f = f + self._grouped(
                    flows[:, kernels.restarts], kernels.moves.targets, self._entries
                )
                f = b.vecmat(f.reshape(-1, draws), self._inverse).reshape(f.shape)
            flows = (flows + self._through(0, f[:, inputs], which))[:, kernels.terms]
            weights = self._weights(panel)
            closing = f[:, kernels.tail_entries] * _REVERSED * self._tails(count - 1 - panel)
            earned = b.sum_rows(xp.concatenate([flows * weights, closing], axis=1))
            owners = np.append(kernels.term_rewards, kernels.tail_rewards)
            last, size = (b.sum_groups(x, owners, rewards) for x in (earned, xp.abs(earned)))
            parts = _Parts(parts.total + last, parts.size + size, last)
            error = _roughness(flows) * _roughness(weights)
            errors = errors + b.sum_groups(error, kernels.term_rewards, rewards)
            given = b.with_row(given, panel, f[:, inputs])
            return panel + 1, given, b.with_row(roughness, panel, _roughness(f)), parts, errors

        room, zero = len(self._moments), xp.zeros(self._shape)
        given, roughness = (
            xp.zeros((room, TERMS, len(inputs), draws)),
            xp.zeros((room, self._entries, draws)),
        )
        first = xp.asarray(0), given, roughness, _Parts(zero, zero, zero), zero
        return b.while_loop(step, first, lambda carry: carry[0] < count, room)[2:]

    def error_in_entries(self, count: Array, roughness: Array) -> Array:
        """[reward, draw]. Values are found in reversed time, in which the kernels act alike."""
        b, xp, kernels, (rewards, draws) = self._b, self._b.xp, self._kernels, self._shape
        moves, each = kernels.moves, np.arange(rewards)
        sources, targets = (
            np.ravel(ends[:, None] * rewards + each) for ends in (moves.sources, moves.targets)
        )
        which = np.append(np.repeat(np.arange(len(moves)), rewards), np.r_[kernels.terms]).astype(
            int
        )
        of_terms = kernels.term_entries * rewards + kernels.term_rewards
        outputs = np.concatenate(
            [sources, of_terms, kernels.tail_entries * rewards + kernels.tail_rewards]
        )
        signs = np.repeat(_REVERSED, self._entries, axis=0)

        def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            lag, given, errors = carry
            weights = self._weights(count - 1 - lag) * _REVERSED
            own = xp.pad(weights, ((0, 0), (len(sources), 0), (0, 0)))
            flows = self._from_earlier(given, lag, which) + self._through(0, own, which)
            flows = xp.concatenate([flows, self._tails(lag)], axis=1)
            values = self._grouped(flows, outputs, self._entries * rewards)
            if self._inverse is not None:
                known = values.reshape(-1, rewards, draws) * signs
                values = (b.contract("ijd,jrd->ird", self._inverse, known) * signs).reshape(
                    values.shape
                )
            given = b.with_row(given, lag, xp.concatenate([values[:, targets], weights], axis=1))
            rough = _roughness(values).reshape(self._entries, rewards, draws)
            return (
                lag + 1,
                given,
                errors + b.sum_rows(rough * b.row(roughness, count - 1 - lag)[:, None]),
            )

        given = xp.zeros((len(self._moments), TERMS, len(which), draws))
        first = xp.asarray(0), given, xp.zeros(self._shape)
        return b.while_loop(step, first, lambda carry: carry[0] < count, len(given))[2]


def _roughness(terms: Array) -> Array:
    """The highest term. The one before it counts a little, lest that vanish by chance."""
    return abs(terms[-1]) + 0.1 * abs(terms[-2])
