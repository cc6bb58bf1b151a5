"""How the power of a load follows its voltage, by the load models of OpenDSS.

With v its voltage over the nominal one, a load draws its nominal power times

    v ** exponent, or a ZIP polynomial           from v_min_pu to v_max_pu
    v² / v_max_pu ** order                       above, which is a constant impedance
    v times a current that is linear in v        down to v_low_pu
    v²                                           below that
"""

import numpy as np
import pandas as pd

CONSTANT_IMPEDANCE = {"model": 2, "v_low_pu": 0.0, "v_min_pu": 0.0, "v_max_pu": np.inf}
_CVR, _ZIP = 4, 8
_FIXED_VARS = (6, 7)
# For active and for reactive power, by the model's number.
_EXPONENT = np.array([[0, 0, 2, 0, 0, 1, 0, 0, 0], [0, 0, 2, 2, 0, 1, 0, 2, 0]], float)
_ORDER = np.array([[0, 2, 0, 2, 2, 1, 2, 2, 2], [0, 2, 0, 2, 2, 1, 0, 0, 2]], float)
_DROP_OUT_SLOPE = 500.0
_JUMPING = (3, 4)
"""The power of these jumps at the ends of their range, where the flow so has two solutions."""


class LoadModels:
    """`ports` has the columns of a circuit's devices, with a row for each port."""

    def __init__(self, ports: pd.DataFrame) -> None:
        model = ports["model"].to_numpy(int)
        self._low, self._min, self._max = (
            ports[f"v_{name}_pu"].to_numpy(float) for name in ("low", "min", "max")
        )
        cvr = ports[["cvr_watts", "cvr_vars"]].to_numpy(float).T
        self._exponent = np.where(model == _CVR, cvr, _EXPONENT[:, model])
        self._order, self._has_fixed_vars = _ORDER[:, model], np.isin(model, _FIXED_VARS)
        self._varying = np.flatnonzero(self._exponent.any(axis=0))
        self._zip = np.flatnonzero(model == _ZIP)
        self._zipv = np.array(ports["zipv"].iloc[self._zip].tolist()).reshape(-1, 7).T
        self._at_min, self._at_max = np.ones((2, 2, len(model)))
        for level, limit in ((self._at_min, self._min), (self._at_max, self._max)):
            level[:, self._zip] = self._polynomial(limit[self._zip])
        self._jumps = np.isin(model, _JUMPING)
        self.has_jumps = bool(self._jumps.any())

    def factors(self, voltage: np.ndarray, *, without_jumps: bool = False) -> np.ndarray:
        """Those on active and on reactive power, for v by point and port.

        An iteration that begins `without_jumps` finds the solution in the range, as OpenDSS does.
        """
        factors = np.ones((2, *voltage.shape))
        exponent = self._exponent[:, None, self._varying]
        factors[..., self._varying] = voltage[:, self._varying] ** exponent
        v = voltage[:, self._zip]
        factors[..., self._zip] = self._polynomial(v)
        is_outside = (voltage <= self._min) | (voltage > self._max)
        points, ports = np.nonzero(is_outside & ~self._jumps if without_jumps else is_outside)
        factors[:, points, ports] = self._outside(voltage[points, ports], ports)
        drop_out = (1 + np.tanh(_DROP_OUT_SLOPE * (v - self._zipv[6]))) / 2
        applies = (self._zipv[6] > 0) & (v > self._low[self._zip])
        factors[..., self._zip] *= np.where(applies, drop_out, 1.0)
        return factors

    def _polynomial(self, v: np.ndarray) -> np.ndarray:
        return np.array([z * v**2 + i * v + p for z, i, p in np.split(self._zipv[:6], 2)])

    def _outside(self, v: np.ndarray, ports: np.ndarray) -> np.ndarray:
        low, least, most = self._low[ports], self._min[ports], self._max[ports]
        order = self._order[:, ports]
        with np.errstate(all="ignore"):
            at_least = self._at_min[:, ports] * least ** (1 - order)
            current = low + (at_least - low) * (v - low) / (least - low)
            below = np.where(self._has_fixed_vars[ports], v**2 / least**order, v * current)
            above = self._at_max[:, ports] * v**2 / most**order
        return np.where(v > most, above, np.where(v <= low, v**2, below))
