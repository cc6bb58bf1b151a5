"""What PV systems and storage put out, sampled from the engine.

An inverter has many rules for its limits and its reactive power. We do not copy them: we ask the
engine for the output over the range of the input, and keep that as a curve.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pevframe_plugins.formats.opendss.engine import number, word

_TOLERANCE = 1e-5
"""How far a sampled curve may be from the engine's, as a share of the inverter's kVA."""
_FIRST_POINTS = 9
_MOST_HALVINGS = 20
_NEVER_PERCENT = 1e12


def pv_kva(engine: Any, name: str) -> complex:
    """What a PV system draws at its present irradiance."""
    engine.PVsystems.Name(name.partition(".")[2])
    return -complex(engine.PVsystems.kW(), engine.PVsystems.kvar())


def storage_kva(engine: Any) -> complex:
    """What the active storage element draws in its present state."""
    return -complex(number(engine, "kw"), number(engine, "kvar"))


def pv_rule(
    engine: Any, name: str, sun: dict[str, Any] | None, heat: dict[str, Any] | None
) -> dict[str, Any]:
    """The active PV system's `kva` as a curve over its panels' `kw`. This changes the element."""
    rating, pmpp = number(engine, "kva"), number(engine, "pmpp")
    temperature, panel_kw = number(engine, "temperature"), number(engine, "irradiance") * pmpp
    cuts = {f"cut_{key}_kw": number(engine, f"%cut{key}") * rating / 100 for key in ("in", "out")}
    curve = _curve(engine, word(engine, "p-tcurve"))
    # Linear pieces have their extremes at their ends.
    degrees = np.array([temperature]) if heat is None else _values(heat)
    span = min(degrees.min(), temperature) - 1, max(degrees.max(), temperature) + 1
    knots = np.union1d(span, curve[0].clip(*span))
    factors = _extended(knots, *curve)
    most = abs(panel_kw * factors).max() * (1 if sun is None else abs(_values(sun)).max())
    # The engine is asked where the temperature's factor is greatest, so that it is not zero.
    best = int(np.argmax(factors))
    full_kw = pmpp * factors[best]

    def draw(kw: float) -> complex:
        engine.Text.Command(f'edit "{name}" irradiance={float(kw / full_kw) if full_kw else 0!r}')
        return pv_kva(engine, name)

    engine.Text.Command(f'edit "{name}" temperature={float(knots[best])!r} %cutin=0 %cutout=0')
    kw, kva = _sampled(draw, 0.0, float(most), _TOLERANCE * rating)
    engine.Text.Command(f'edit "{name}" %cutin={_NEVER_PERCENT} %cutout={_NEVER_PERCENT}')
    rule = {"panel_kw": panel_kw, "temperature": temperature, "degrees": knots, "factors": factors}
    return rule | cuts | {"kw": kw, "kva": kva, "off_kvar": draw(0.0).imag}


def storage_rule(engine: Any, name: str, follows: bool) -> dict[str, Any]:
    """The active storage element's `kva`, and the kW of `gain` in its store, as curves over the
    `share` of its rating that it is asked to put out. This changes the element."""
    rating, size = number(engine, "kwrated"), number(engine, "kwhrated")
    inverter_kva, state = number(engine, "kva"), word(engine, "state")
    reserve, stored = number(engine, "%reserve") * size / 100, number(engine, "kwhstored")
    asked = 0.0
    if state != "idling":
        asked = -number(engine, "%charge") if state == "charging" else number(engine, "%discharge")
    idling_kw = number(engine, "%idlingkw") * rating / 100
    charge, discharge = (number(engine, key) / 100 for key in ("%effcharge", "%effdischarge"))
    most = max(1.0, number(engine, "%kwrated") / 100)
    efficiency = _curve(engine, word(engine, "effcurve"))

    def draw(share: float) -> complex:
        engine.Text.Command(f'edit "{name}" kw={float(share * rating)!r}')
        return storage_kva(engine)

    engine.Text.Command(f'edit "{name}" %reserve=0 %stored=50')
    if follows:  # the curve jumps at zero, where the element idles
        tolerance = _TOLERANCE * inverter_kva
        low, high = _sampled(draw, -most, -1e-9, tolerance), _sampled(draw, 1e-9, most, tolerance)
        sampled = np.append(low[0], high[0])
        # The further points are for the store's gain, which curves with the efficiency.
        share = np.union1d(np.linspace(-most, most, 200), sampled)
        kva = np.interp(share, sampled, np.append(low[1], high[1]))
    else:
        share, kva = np.array([asked / 100]), np.array([draw(asked / 100)])
    idle = draw(0.0)
    dc_kw = ac_kw = kva.real
    for _ in range(20):  # the inverter's efficiency is a function of its DC power
        factor = _extended(abs(dc_kw) / (inverter_kva or 1), *efficiency).clip(1e-3)
        dc_kw = np.where(ac_kw > 0, ac_kw * factor, ac_kw / factor)
    net_kw = dc_kw - idling_kw
    gain = np.where(net_kw > 0, net_kw * charge, net_kw / max(discharge, 1e-3)) * (kva != idle)
    rule = {"asked": asked / 100, "share": share, "kva": kva, "gain": gain}
    rule |= {"idle_kw": idle.real, "idle_kvar": idle.imag}
    return rule | {"start_kwh": stored, "min_kwh": reserve, "max_kwh": size}


def _values(pieces: dict[str, Any]) -> np.ndarray:
    return np.append(pieces["first"], pieces.get("last", [])).real


def _curve(engine: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """An XYCurve's points. Without one the factor is 1."""
    if name:
        engine.XYCurves.Name(name)
    if not name or not engine.XYCurves.Npts():
        return np.zeros(1), np.ones(1)
    x, first = np.unique(engine.XYCurves.XArray(), return_index=True)
    return x, np.array(engine.XYCurves.YArray())[first]


def _extended(at: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A curve's values. Beyond its ends it goes straight on, as in OpenDSS."""
    if len(x) == 1:
        return np.full(len(at), y[0])
    left = (np.searchsorted(x, at) - 1).clip(0, len(x) - 2)
    return np.asarray(y[left] + (at - x[left]) * (np.diff(y) / np.diff(x))[left])


def _sampled(
    function: Callable[[float], complex], low: float, high: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Points of a function, halving each piece until its middle lies on the straight line."""
    grid = np.linspace(low, high, _FIRST_POINTS).tolist()
    points = {at: function(at) for at in grid}
    waiting = [(grid[at], grid[at + 1], 0) for at in range(len(grid) - 1)]
    for left, right, depth in waiting:
        middle = (left + right) / 2
        points[middle] = function(middle)
        miss = abs(points[middle] - (points[left] + points[right]) / 2)
        if miss > max(tolerance, 1e-9) and depth < _MOST_HALVINGS and len(points) < 2_000:
            waiting += [(left, middle, depth + 1), (middle, right, depth + 1)]
    ordered = sorted(points)
    return np.array(ordered), np.array([points[at] for at in ordered])
