"""The three-phase feeder's audit: its ledgers, and its tables and limits in the OpenDSS engine."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit
from pevframe_plugins.networks.feeder import check_ledgers
from pevframe_plugins.networks.feeder.check_ledgers import LEAST_BASE_MVA, TOLERANCE, by_step
from pevframe_plugins.networks.feeder.unbalanced.check_engine import Engine, EngineFlow, Setting
from pevframe_plugins.networks.feeder.unbalanced.data import CircuitInputs

_SAME_PU = 1e-4
"""Between our flow and the engine's, of a voltage. A loading may differ by ten times as much."""
_SAME_WITH_JUMPS = 0.002, 0.15
"""The power of the load models 3 and 4 jumps at the ends of their range, where the engine may take
the other of two solutions. Then voltages may differ by this much, and loadings by this share."""
_LOSS_ERROR = 0.11
_ROUNDING_MW = 1e-8


class CircuitAudit:
    """`upstream` is the bus from which the feeder hangs."""

    def __init__(self, inputs: CircuitInputs, upstream: str | None) -> None:
        self._inputs, self._upstream, self._options = inputs, upstream, inputs.options
        self._engine = engine = Engine(inputs)
        has_jumps = inputs.circuit.devices["model"].isin([3, 4]).any()
        self._same_pu, self._same_share = _SAME_WITH_JUMPS if has_jumps else (_SAME_PU, 0.0)
        prefix, conductors = inputs.options.prefix, engine.conductors
        self._nodes = pd.Index(prefix + engine.nodes["name"], dtype=object, name="node")
        names = conductors["line"] + f" at {prefix}" + conductors["node"]
        self._conductors = pd.Index(names, dtype=object, name="conductor")

    def check(self, audit: Audit) -> None:
        """Every rule and cost of one stage."""
        inputs, options, buses = self._inputs, self._options, self._buses(audit)
        mw = check_ledgers.active_injection(audit, buses, self._upstream)
        check_ledgers.reactive_injection(audit, options, inputs.support, buses)
        if len(inputs.generators):
            audit.equal("generation", audit["generation"], audit.input("generation_mw"))
        is_root = xr.DataArray(buses == buses[0], [buses])
        outflow = mw + (audit["extra_import"] - mw.sum("bus", skipna=False)) * is_root
        check_ledgers.enter_outflow_and_costs(audit, options, outflow, self._upstream)
        self._check_taps(audit)

        acts = audit["controls_settled"].values > 0.5 if "controls_settled" in audit else None
        flows = [
            self._engine.flow(setting, controls_act=acts is not None and bool(acts[step]))
            for step, setting in enumerate(self._settings(audit, slice(None)))
        ]

        def table(name: str, *last: pd.Index) -> xr.DataArray:
            return xr.DataArray([getattr(each, name) for each in flows], [audit.time.index, *last])

        audit.equal("controls", table("controls_moved"), 0.0)
        self._check_tables(audit, table("voltage", self._nodes), table("losses_mw"))
        if len(self._conductors):
            loading = table("loading", self._conductors)
            error = abs(audit["phase_loading"] - loading)
            audit.at_most("ac_loading", error, self._same_share * loading, 10 * _SAME_PU)
        if not audit.is_worst_case:
            error = _LOSS_ERROR * float(table("losses_mw").max()) + 1e-4
            taken = audit["import"].sum("substation", skipna=False)
            audit.equal("true_losses", taken, table("import_mw"), error)
            audit.equal("true_losses", audit["losses"], table("losses_mw"), error)
        self._check_limits(audit, [self._excess(each) for each in flows])

    def excess_with(self, audit: Audit, step: int, extra: pd.Series) -> pd.Series:
        """See `Feeder.audited_excess`. The controls act, from where the schedule has them."""
        (setting,) = self._settings(audit, slice(step, step + 1))
        more = extra[extra != 0].rename(lambda name: name.removeprefix(self._options.prefix))
        drawn = pd.Series(setting.at_buses, dtype=complex).add(more, fill_value=0.0).to_dict()
        flow = self._engine.flow(replace(setting, at_buses=drawn), controls_act=True)
        return pd.concat(self._excess(flow), names=["kind", "element"]) / TOLERANCE

    def _buses(self, audit: Audit) -> pd.Index:
        """The circuit's, with the parts of them that the study names."""
        prefix, known = self._options.prefix, self._inputs.buses.index
        names = audit.case.buses[audit.case.buses.str.startswith(prefix)]
        is_own = names.str.removeprefix(prefix).str.partition(".").get_level_values(0).isin(known)
        return pd.Index(names[is_own], dtype=object, name="bus")

    def _settings(self, audit: Audit, steps: slice) -> list[Setting]:
        """What the engine is given in some steps, from the tables that `check` verifies."""
        inputs, prefix, buses = self._inputs, self._options.prefix, self._buses(audit)
        loaded = pd.Index(prefix + inputs.loaded, dtype=object, name="bus")
        load = audit.input("feeder.load_mw") + 1j * audit.input("feeder.load_mvar")
        net = audit["feeder.injection"] + 1j * audit["feeder.reactive_injection"]
        drawn = -net.sel(bus=buses) - load.reindex(bus=buses, fill_value=0.0)

        devices = inputs.device_mva[steps].copy()
        change = by_step(load, loaded)[steps] - inputs.by_loaded_bus(devices)
        change = change[:, inputs.load_bus]
        devices += change.real * inputs.load_shares(devices.real)
        devices += 1j * change.imag * inputs.load_shares(devices.imag)
        if len(inputs.generators):
            at = prefix + inputs.generators["bus"].rename_axis("generator")
            drawn = drawn + check_ledgers.by_bus(audit["feeder.generation"], at, buses)
            devices.real[:, inputs.load_bus < 0] = -by_step(audit["feeder.generation"], at.index)[
                steps
            ]

        def named(values: np.ndarray) -> dict:
            used = ~(abs(values) <= _ROUNDING_MW)
            return dict(zip(buses[used].str.removeprefix(prefix), values[used], strict=True))

        banks = check_ledgers.switched_mvar(audit, self._options, inputs.capacitors, buses)
        regulators, controlled = inputs.circuit.regulators, inputs.circuit.capacitor_controls.index
        controlled = controlled.map(lambda name: name.removeprefix("capacitor."))
        taps = _positions(audit, "taps", regulators.index.rename("regulator"))
        columns = (
            inputs.hour[steps],
            devices,
            map(named, by_step(drawn, buses)[steps]),
            map(named, by_step(banks, buses)[steps]),
            1 + taps[steps] * regulators["step"].to_numpy(float),
            _positions(audit, "capacitor_steps", controlled.rename("capacitor"))[steps],
        )
        return [Setting(*each) for each in zip(*columns, strict=True)]

    def _check_taps(self, audit: Audit) -> None:
        """Each is a position that its regulator has."""
        table, how = (
            self._inputs.circuit.regulators.rename_axis("regulator"),
            self._options.regulators,
        )
        if not len(table):
            return
        start, least, most = (
            xr.DataArray((table[key] - 1) / table["step"]) for key in ("tap", "min_tap", "max_tap")
        )
        taps = audit["taps"]
        if how == "decided":
            audit.equal("taps", taps, audit.results["feeder.taps"].round().clip(least, most))
        else:
            moved = (taps - start).round() * (how == "controlled")
            inside = (taps > least + 1e-6) & (taps < most - 1e-6)
            audit.equal("taps", taps, (start + moved).where(inside, taps.clip(least, most)))

    def _check_tables(self, audit: Audit, voltage: xr.DataArray, losses: xr.DataArray) -> None:
        audit.equal("ac_tables", audit["phase_voltage"], voltage, self._same_pu)
        lowest = voltage.to_pandas().T.groupby(self._engine.nodes["bus"].to_numpy()).min()
        lowest = xr.DataArray(
            lowest.add_prefix(self._options.prefix, axis=0).T, dims=["time", "bus"]
        )
        for name in ("voltage", "ac_voltage"):
            audit.equal("ac_tables", audit[name].sel(bus=lowest.bus), lowest, self._same_pu)
        audit.equal("ac_losses", audit["ac_losses"], losses, 0.01 * float(losses.max()) + 1e-6)

    def _excess(self, flow: EngineFlow) -> dict[str, pd.Series]:
        """By kind of limit: in p.u., or as a share of the limit."""
        options, buses = self._options, self._inputs.buses.loc[self._engine.nodes["bus"]]
        voltage, is_fed = pd.Series(flow.voltage, self._nodes), buses["parent"].to_numpy() >= 0
        parts = {
            "lowest_voltage": (buses["v_min_pu"].to_numpy() - voltage)[is_fed],
            "highest_voltage": (voltage - buses["v_max_pu"].to_numpy())[is_fed],
            "rating": pd.Series(flow.loading - 1, self._conductors),
        }
        for kind, way, limit in (
            ("lowest_import", -1, options.export_limit_mw),
            ("highest_import", 1, options.import_limit_mw),
        ):
            if limit is not None:
                over = (way * flow.import_mw - limit) / max(limit, LEAST_BASE_MVA)
                root = pd.Index([options.prefix + self._inputs.buses.index[0]], name="substation")
                parts[kind] = pd.Series(over, root)
        return parts

    def _check_limits(self, audit: Audit, excesses: list[dict[str, pd.Series]]) -> None:
        price = None if audit.is_worst_case else self._options.violation_price
        percent = allowed = np.zeros(len(excesses))
        for kind, first in excesses[0].items():
            excess = xr.DataArray(
                [x[kind].to_numpy() for x in excesses], [audit.time.index, first.index]
            )
            if kind.endswith("import"):
                audit.at_most("ac_import", excess, 0.0, TOLERANCE)
            elif price is None:
                audit.at_most(f"ac_{kind}", excess, 0.0, TOLERANCE)
            else:
                percent = percent + 100 * excess.values.clip(min=0).sum(axis=1)
                allowed = allowed + 100 * TOLERANCE * (excess.values > -TOLERANCE).sum(axis=1)
        if price is not None:
            error = abs(audit["violation"] - percent)
            audit.at_most("violation", error - allowed - 0.01 * percent, 0.0, 0.1)
            audit.cost("violations", audit["violation"] * price * audit.hours)


def _positions(audit: Audit, name: str, index: pd.Index) -> np.ndarray:
    return by_step(audit[f"feeder.{name}"], index) if len(index) else np.zeros((len(audit.time), 0))
