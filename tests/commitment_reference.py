"""Unit commitment by trying every on/off pattern, each dispatched by scipy's LP solver."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog


def random_system(rng, count, steps):
    units, curves, startups = [], [], []
    for name in map(str, range(count)):
        low, high = float(rng.integers(5, 20)), float(rng.integers(40, 80))
        status = int(rng.choice([-3, -1, 1, 3]))
        units.append(
            {
                "name": name,
                "p_min_mw": low,
                "p_max_mw": high,
                "cost_per_mwh": 0.0,
                "shutdown_cost": float(rng.integers(0, 40)),
                "min_up_h": int(rng.integers(1, 5)),
                "min_down_h": int(rng.integers(1, 3)),
                "ramp_up_mw_per_h": float(rng.integers(8, 50)),
                "ramp_down_mw_per_h": float(rng.integers(8, 50)),
                "startup_mw": low + float(rng.integers(0, 40)),
                "shutdown_mw": low + float(rng.integers(0, 40)),
                "initial_status_h": status,
                "initial_mw": float(rng.uniform(low, low + 15)) * (status > 0),
            }
        )
        mw = np.array([low, rng.uniform(low + 1, high - 1), high])
        slopes = np.sort(rng.uniform(10, 40, 2))
        cost = rng.uniform(100, 600) + np.cumsum([0, *(slopes * np.diff(mw))])
        curves += [{"name": name, "mw": x, "cost_per_h": y} for x, y in zip(mw, cost, strict=True)]
        for off_h, price in zip((1, 2, 4), np.sort(rng.uniform(0, 300, 3)), strict=True):
            startups.append({"name": name, "off_h": off_h, "cost": price})
    load = rng.uniform(15, 40 * count, steps)
    return load, {"units": units, "cost_curves": curves, "startup_costs": startups}


def least_cost(load, tables, reserve, voll, shortfall_price):
    """Reserve shares each unit's ramp, as in pglib-uc."""
    choices = [list(_patterns(unit, tables, len(load))) for unit in tables["units"]]
    return min(
        sum(cost for _, cost in chosen)
        + _dispatch([on for on, _ in chosen], load, tables, reserve, voll, shortfall_price)
        for chosen in itertools.product(*choices)
    )


def _patterns(unit, tables, steps):
    tiers = [row for row in tables["startup_costs"] if row["name"] == unit["name"]]
    for pattern in itertools.product((0, 1), repeat=steps):
        state, hours, cost = unit["initial_status_h"] > 0, abs(unit["initial_status_h"]), 0.0
        if state and not pattern[0] and unit["initial_mw"] > unit["shutdown_mw"]:
            continue
        for on in pattern:
            if on != state:
                if hours < unit["min_up_h" if state else "min_down_h"]:
                    break
                start = max(row["cost"] for row in tiers if row["off_h"] <= hours)
                cost += start if on else unit["shutdown_cost"]
                state, hours = on, 0
            hours += 1
        else:
            yield pattern, cost


def _dispatch(patterns, load, tables, reserve, voll, shortfall_price):
    steps, count = len(load), len(patterns)
    each = np.eye((3 * count + 2) * steps)
    output, held, fuel = each[: 3 * count * steps].reshape(3, count, steps, -1)
    shed, short = each[3 * count * steps :].reshape(2, steps, -1)
    rows = [(-held[:, t].sum(0) - short[t], -reserve) for t in range(steps)]
    for g, (unit, on) in enumerate(zip(tables["units"], patterns, strict=True)):
        points = [(r["mw"], r["cost_per_h"]) for r in tables["cost_curves"] if r["name"] == str(g)]
        for t in range(steps):
            top = output[g, t] + held[g, t]
            rows += [(top, unit["p_max_mw"] * on[t]), (-output[g, t], -unit["p_min_mw"] * on[t])]
            if not on[t]:
                continue
            for (x, y), (next_x, next_y) in itertools.pairwise(points):
                slope = (next_y - y) / (next_x - x)
                rows.append((slope * output[g, t] - fuel[g, t], slope * x - y))
            before, initial = (output[g, t - 1], 0) if t else (0, unit["initial_mw"])
            if on[t - 1] if t else unit["initial_status_h"] > 0:
                rows.append((top - before, unit["ramp_up_mw_per_h"] + initial))
                rows.append((before - output[g, t], unit["ramp_down_mw_per_h"] - initial))
            else:
                rows.append((top, unit["startup_mw"]))
            if t + 1 < steps and not on[t + 1]:
                rows.append((top, unit["shutdown_mw"]))
    cost = fuel.sum((0, 1)) + voll * shed.sum(0) + shortfall_price * short.sum(0)
    left, right = zip(*rows, strict=True)
    found = linprog(cost, left, right, output.sum(0) + shed, load)
    return found.fun if found.status == 0 else math.inf
