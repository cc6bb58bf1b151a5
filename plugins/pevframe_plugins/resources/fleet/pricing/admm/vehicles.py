"""The vehicles' side of ADMM.

Over a group's steps, all its vehicles have the same matrix G and differ only in their limits. So
one factorisation serves them all, and an iteration is a few products of G with a dense array that
has a column for each vehicle. Single precision is enough, since no iterate is trusted.
"""

import numpy as np
from scipy import sparse

from pevframe_plugins.resources.fleet.charging.groups import QUANTITIES
from pevframe_plugins.resources.fleet.data.sessions import KW_PER_MW
from pevframe_plugins.resources.fleet.pricing.admm.banded import BandedSystem
from pevframe_plugins.resources.fleet.pricing.admm.storage_bound import least_costs
from pevframe_plugins.resources.fleet.pricing.mean_vehicles import NO_ROOM, MeanVehicles
from pevframe_plugins.resources.fleet.pricing.vehicle_lp import VARIABLES, VehicleRules

_RELAXATION = 1.7
"""ADMM's over-relaxation, which may be between 1 and 2."""
_WEIGHTS = {"level": 0.7, "discharge": 3.0, "charge": 2.0}
_OTHER_WEIGHT = 0.5
"""Rows and bounds are scaled by these. They change the speed of ADMM, and not its limit."""


class VehicleBatch:
    """The mean vehicles `which` of a group. `all_feed` is the same for them all.

    The first rows of G are the variables' bounds and the charging power, which have two sides.
    """

    def __init__(self, means: MeanVehicles, which: np.ndarray) -> None:
        self.means, self.which, self.mw = means, which, means.kw[which] / KW_PER_MW
        steps = len(means.group.steps)
        feed_ratio = np.median(means.feed_ratio[which], keepdims=True)
        rules = VehicleRules(
            means, np.ones((steps, 1), bool), feed_ratio, means.all_feed[which[:1]]
        )
        self._rules = rules
        lower, upper = (each[..., which].reshape(-1, len(which)) for each in rules.bounds())
        self._used = used = np.maximum(-lower, upper).max(axis=1) > NO_ROOM
        weight = np.tile([_WEIGHTS.get(name, _OTHER_WEIGHT) for name in VARIABLES], steps)[used]
        forms = [sparse.diags_array(weight, format="csr")]
        limits = [upper[used] * weight[:, None]]
        for name, form, most in rules.rows():
            if name != "no_charge":
                terms = form[:, used] * (scale := _WEIGHTS.get(name, _OTHER_WEIGHT))
                terms.eliminate_zeros()
                kept = (np.diff(terms.indptr) > 0) | (name == "charge")
                forms.append(terms[kept])
                limits.append(most[kept][:, which] * scale)
        self._exact = sparse.vstack(forms, format="csr")
        self._terms = self._exact.astype(np.float32)
        self._transposed = self._terms.T.tocsr()
        self._lower = np.pad(lower[used] * weight[:, None], ((0, steps), (0, 0))).astype(np.float32)
        # Rounding must not tighten a limit, since the bound rests on them.
        self._upper = np.vstack([x + 1e-7 * abs(x) for x in limits], dtype=np.float32)
        self._totals = sparse.vstack([rules.form[name] for name in QUANTITIES], "csr")[:, used]
        self._priced = self._totals.T.tocsr()
        self._normal = BandedSystem(self._exact.T @ self._exact)
        self._x = ((lower + upper)[used] / 2).astype(np.float32)
        self.y = np.zeros_like(self._upper)
        self.z = self._clip(self._terms @ self._x, np.empty_like(self._upper))

    def sensitivity(self, sums: sparse.csr_array) -> np.ndarray:
        """By how many MW some `sums` of the totals fall, for a unit of each one's scaled price."""
        terms = sums @ self._totals
        return terms @ self._normal.solve_all(terms.T.toarray(order="C") * self.mw.sum())

    def unpriced_totals(self) -> np.ndarray:
        """Begin an iteration. Gives the MW by quantity and step that no prices would lead to."""
        self._pull = self._transposed @ (self.z - self.y)
        return self._totals @ self._normal.solve(self._pull @ self.mw.astype(np.float32))

    def advance(self, prices: np.ndarray) -> None:
        """End the iteration, at scaled prices by quantity and step."""
        self._pull -= (self._priced @ prices).astype(np.float32)[:, None]
        self._x = self._normal.solve_all(self._pull)
        aim = self._terms @ (_RELAXATION * self._x)
        self.z *= 1 - _RELAXATION
        aim += self.z
        aim += self.y
        np.subtract(aim, self._clip(aim, self.z), out=self.y)

    def remember(self, penalty: float, *, afresh: bool) -> None:
        """Add x and the one-sided rows' duals to their means, which are smoother than they are."""
        duals = self.y[len(self._lower) :] * penalty
        if afresh:
            self._sum_of_x, self._sum_of_duals, self._count = self._x.copy(), duals, 1
        else:
            self._sum_of_x += self._x
            self._sum_of_duals += duals
            self._count += 1

    def schedules(self) -> np.ndarray:
        """The remembered charging and discharging, as (2, step, mean vehicle)."""
        forms = (self._rules.form[name][:, self._used] for name in ("charge", "discharge"))
        return np.stack([form @ self._sum_of_x / self._count for form in forms])

    def least_cost(self, prices: np.ndarray) -> float:
        """No schedules of these vehicles cost less at `prices`.

        The rules of reserve and of sharing the charger are relaxed, at the remembered duals. What
        is left is a plain battery, and reserve between its bounds.
        """
        chunk, first = self.means.group.chunks[0], len(self._lower)
        duals = np.maximum(self._sum_of_duals, 0.0, dtype=float) / self._count
        lower, upper = (each[..., self.which] for each in self._rules.bounds())
        reduced = np.zeros(lower.shape)
        own = self._exact[first:].T @ duals + (self._priced @ prices)[:, None]
        reduced.reshape(-1, len(self.which))[self._used] = own
        reserve = (np.minimum(reduced[:, 2:], 0.0) * upper[:, 2:]).sum(axis=(0, 1))
        # A kWh that is stored in a step raises every later level.
        buy = reduced[::-1, 0].cumsum(axis=0)[::-1]
        battery = least_costs(
            buy,
            buy - reduced[:, 1] * (chunk.eta_out / chunk.hours),
            self.means.limit["charge"][:, self.which] * (chunk.hours * chunk.eta_in),
            upper[:, 1] * (chunk.hours / chunk.eta_out),
            (lower[:, 0], upper[:, 0]),
        )
        return float((battery + reserve - (duals * self._upper[first:]).sum(axis=0)) @ self.mw)

    def _clip(self, values: np.ndarray, out: np.ndarray) -> np.ndarray:
        two_sided = np.minimum(values, self._upper, out=out)[: len(self._lower)]
        np.maximum(two_sided, self._lower, out=two_sided)
        return out
