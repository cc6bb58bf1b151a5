"""A study's data, as its plugins have read and declared it."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar, get_args, overload

import numpy as np
import xarray as xr

from pevframe.axes import align
from pevframe.axes.time import TimeAxis
from pevframe.case.buses import CaseBuses
from pevframe.case.placement import place
from pevframe.case.reading import CaseReading
from pevframe.case.reserve import DIRECTIONS, Offer, Product
from pevframe.case.resource import Kind, Pairing, Resource, Tie, pair
from pevframe.case.sizing import EARLIER_SIZES, Size, Sizing, forced_builds, refuse_contradictions
from pevframe.foundation.errors import InputError, suggest
from pevframe.inputs import Table
from pevframe.plugin import Plugin
from pevframe.plugin.acting import acting, owned
from pevframe.plugin.hooks import Hooks

P = TypeVar("P", bound=Plugin)

EARLIER_AWARDS = "earlier awards"
"""The core's own entry in a window's state. No plugin can have this name."""


class Case(CaseReading, CaseBuses):
    """What plugins share before there is a model. `key` arguments name the plugin's option."""

    time: TimeAxis
    """The steps of this model."""
    horizon: TimeAxis
    """The steps of the whole study: more than `time` in a rolling window."""
    inputs: dict[str, xr.DataArray]
    """The inputs that a later stage may vary, by full name."""
    own_forecasts: set[str]
    """The inputs that were declared with `own_forecast`."""
    resources: dict[str, Resource]
    """The power ledger's entries, by full name."""
    sizings: dict[str, Sizing]
    """The capacities that the study decides for some elements, by full name."""
    products: dict[str, Product]
    """The reserve products, by name."""
    parents: dict[str, str]
    """For each bus of a network that hangs from another, the bus from which it hangs."""
    non_electric: set[str]
    """The buses of other carriers, such as heat. A plugin adds its own in `load_data`. What is at
    them is no part of `demand`, and sets no requirement for reserve."""
    samplers: dict[str, Callable[[np.random.Generator], Mapping[str, xr.DataArray]]]
    """For each plugin that can draw its inputs afresh, what `add_sampler` was given."""
    notes: list[str]
    """What has been given to `note`, and what the readers had to guess."""
    warnings: list[str]
    """What has been given to `warn`. Each is among the notes too."""
    seeds: dict[str, int]
    """What has been given to `seed`, by the option's full name."""
    pairings: list[Pairing]
    """Each offer with each product that it can serve, once the case is loaded."""
    is_window: bool = False
    """Whether this model is one of several rolling windows, even if it sees the whole horizon."""
    is_replay: bool = False
    """Whether the study is replayed without foresight. A window then knows what happens up to the
    end of its first step, and must plan the rest on a forecast."""
    replan_step: int
    """The first step that `replan_at` was told of, or else the number of steps."""
    gap: float = 0.0
    """The study's `solver.gap`. An error within this share of the cost calls for no warning."""
    during: "Callable[[TimeAxis], Case]"
    """Reads the study's data afresh for another window of `horizon`. Not for use in `load_data`
    or `prepare`, which it runs, except that a window may ask there for the whole horizon."""

    def __init__(
        self,
        time: TimeAxis,
        horizon: TimeAxis,
        plugins: Sequence[Plugin],
        carried: Mapping[str, Any],
        series_read: dict[Any, Any] | None = None,
        *,
        is_one_model: bool = False,
    ) -> None:
        super().__init__()
        self._series_read, self._is_one_model = series_read, is_one_model
        self.time, self.horizon = time, horizon
        self.inputs, self.resources, self.products, self.notes = {}, {}, {}, []
        self.warnings, self.sizings, self.replan_step = [], {}, len(time)
        self._plugins = {plugin.name: plugin for plugin in plugins}
        self._carried = carried
        self.samplers, self.seeds, self.pairings = {}, {}, []
        self.non_electric, self.own_forecasts = set(), set()
        self._forecasters: list[Callable[..., xr.DataArray | None]] = []
        self._input_limits: dict[str, tuple[Any, Any]] = {}

    @property
    def carried(self) -> Any:
        """What the plugin's `carry_state` returned in the window before, or None."""
        return self._carried.get(acting())

    @property
    def earlier_awards(self) -> Mapping[tuple[str, str], xr.DataArray]:
        """By resource and product, the awards of earlier windows whose calls may still run."""
        return self._carried.get(EARLIER_AWARDS, {})

    def uses(self, name: str) -> bool:
        """Whether the study has the plugin called `name`."""
        return name in self._plugins

    @overload
    def plugin(self, name: type[P]) -> P: ...
    @overload
    def plugin(self, name: str) -> Plugin: ...
    def plugin(self, name: str | type[Plugin]) -> Plugin:
        """This study's instance of a plugin that the caller lists in `requires` or `after`.

        Give the plugin's class in place of its name, and a type checker knows its members. If the
        caller does not list it, nothing makes that plugin's hooks run first, and the run warns.
        """
        name = name if isinstance(name, str) else name.name
        if name not in self._plugins:
            raise KeyError(f"The study has no plugin '{name}'. {suggest(name, self._plugins)}")
        caller = self._plugins.get(acting())
        if caller is not None and name not in (caller.name, *caller.requires, *caller.after):
            self.warn(
                f"Plugin '{caller.name}' uses plugin '{name}', and lists it in neither `requires` "
                f"nor `after`. It may have read data that '{name}' had not prepared yet. Add "
                f"'{name}' to one of them."
            )
        return self._plugins[name]

    def note(self, text: str) -> None:
        """Tell the reader of the results something routine, which changes no conclusion."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Say that the model is looser or stricter than the study, or has lost some of its data.

        Give the size of the difference, and the way out. A warning stands beside the verdict,
        also if there is no solution. One that depends on the solution goes to `Results.warn`.
        """
        self.note(text)
        if text not in self.warnings:
            self.warnings.append(text)

    def replan_at(self, step: int) -> None:
        """In a replay: what this window assumes proves wrong in `step`, or news comes in it.

        The plan is followed only until that step begins, and is then made again. `step` counts
        from the window's first. Call it in `load_data` or `prepare`.
        """
        self.replan_step = min(self.replan_step, max(int(step), 1))

    def seed(self, seed: int, key: str = "seed") -> np.random.Generator:
        """A random generator. Its seed is recorded in the results."""
        self.seeds[owned(key)] = int(seed)
        return np.random.default_rng(seed)

    def add_input(
        self,
        name: str,
        values: xr.DataArray,
        *,
        lower: Any = -math.inf,
        upper: Any = math.inf,
        own_forecast: bool = False,
    ) -> xr.DataArray:
        """Declare data that may be uncertain. Read it with `stage.input(name)`.

        Scenarios, uncertainty sets and forecasts keep within `lower` and `upper`, which may differ
        by element and by step. In a window of a replay, a forecast takes the place of a series, so
        derive anything else from what is returned. With `own_forecast` the plugin has left out
        what is not known yet, and `values` stay as they are.
        """
        name = owned(name)
        if own_forecast:
            self.own_forecasts.add(name)
        elif self.is_window and "time" in values.dims:
            for forecast in self._forecasters:
                expected = forecast(case=self, name=name, values=values, lower=lower, upper=upper)
                values = values if expected is None else expected
        self.inputs[name] = values
        self._input_limits[name] = lower, upper
        return values

    def input_limits(self, name: str) -> tuple[xr.DataArray, xr.DataArray]:
        """The limits of each cell of an input, by its full name. They admit the input itself."""
        values = self.inputs[name]
        lower, upper = self._input_limits.get(name, (-math.inf, math.inf))
        return np.fmin(values, lower), np.fmax(values, upper)

    def inputs_called(self, name: str) -> list[str]:
        """The input of this full name, or the inputs of the plugin of this name.

        A plugin with one resource that follows a `forecast` stands for that input alone.
        """
        own = [each for each in self.inputs if name in (each, each.partition(".")[0])]
        followed = [each.forecast for each in self.resources.values() if each.plugin == name]
        return [followed[0]] if len(followed) == 1 and followed[0] in own else own

    def add_sampler(
        self, draw: Callable[[np.random.Generator], Mapping[str, xr.DataArray]]
    ) -> None:
        """Offer fresh draws for scenarios. `draw` gives some of the plugin's inputs, by name."""
        self.samplers[acting()] = draw

    def add_sizing(
        self,
        name: str,
        source: Any,
        *,
        nominal: xr.DataArray,
        unit: str = "MW",
        key: str = "sizing",
        bus: Any = "",
        technology: Any = "",
    ) -> Sizing:
        """Let the study decide a capacity of the elements that `source`, a table of `Size`, lists.

        `nominal` is the capacity at which the plugin's own table describes each element. The core
        adds the decision as the table `plugin.name`, its cost as `plugin.investment`, and their
        audit. The plugin writes its limits with `Stage.scaled`, and checks with `Audit.scaled`.
        `source` is the option `key`, and may be None.
        """
        sizing = Sizing(
            name=owned(name),
            unit=unit,
            nominal=nominal,
            bus=_names(nominal, bus, ""),
            technology=_names(nominal, technology, acting()),
            rows=self.read_table([] if source is None else source, Size, key),
            carried=self._carried.get(EARLIER_SIZES, {}).get(owned(name)),
        )
        if len(sizing.rows):
            refuse_contradictions(sizing)
            for text in forced_builds(sizing):
                self.warn(text)
            self.sizings[sizing.name] = sizing
        is_in_window = len(sizing.rows) and len(self.time) < len(self.horizon)
        if is_in_window and (sizing.min_size < sizing.max_size).any():
            self.warn(
                f"Sizes are chosen for the first {len(self.time):,} of {len(self.horizon):,} "
                "steps, and later windows keep them. Others may cost less. Size in one solve, on "
                "a few weighted days, and then run the windows with those sizes."
            )
        return sizing

    def add_resource(
        self,
        name: str,
        *,
        bus: xr.DataArray,
        sign: int = 1,
        tie: Tie = "awards",
        offers: Iterable[Offer] = (),
        forecast: str | None = None,
        status: str | None = None,
        capacity_mw: xr.DataArray | None = None,
        count: Any = 1,
        mttf_h: xr.DataArray | None = None,
        rows: Table | None = None,
        kind: Kind = "",
        parked: str | None = None,
        supply_mw: Any = None,
        technology: Any = "",
        quantities: Mapping[str, str] | None = None,
        sizing: Sizing | None = None,
    ) -> Resource:
        """Declare power that the plugin injects in every stage, as the table `plugin.name`.

        `bus` gives each element's bus, or "" for the network's default; its one dimension is the
        set of elements. `sign` is -1 if the power is counted as consumption. In a later stage
        the power is `fixed` at the schedule's, moves within its `awards`, or is `free`.
        `forecast` names the input that the power follows if nobody intervenes. A committed
        resource names its `status` table (how many of each element's `count` units are on), and
        gives one unit's `capacity_mw` and `mttf_h`. `rows` lets a message cite the element's row.

        Other plugins find `vehicles`, or a `connection` to a system outside the study, by `kind`.
        `parked` names the input that counts the parked vehicles. `supply_mw` is the most that
        each element can inject, where neither `forecast` nor `capacity_mw` says so.

        Results and policies group the elements by `technology`: one name, or one for each.
        `quantities` names the tables of what the elements account for in each step, as in
        `{"emissions": "emissions"}` for tonnes. `sizing` is that of the elements' power.
        """
        offers = tuple(offers)
        if bus.ndim != 1 or sign not in (1, -1) or tie not in ("fixed", "awards", "free"):
            raise ValueError("give bus one dimension, sign 1 or -1, and tie fixed, awards or free")
        if kind not in get_args(Kind):
            raise ValueError("kind is 'vehicles' or 'connection', or is left out")
        siblings = [each for each in self.resources.values() if each.plugin == acting()]
        tiers = [offer.name for each in siblings for offer in each.offers]
        tiers += [offer.name for offer in offers]
        if owned(name) in self.resources or len(set(tiers)) < len(tiers):
            raise ValueError("a plugin's resources, and its offers, each need a name of their own")
        self.resources[owned(name)] = resource = Resource(
            name=owned(name),
            bus=bus.copy(data=bus.values.astype(str).astype(object)),
            sign=sign,
            tie=tie,
            offers=offers,
            forecast=forecast and owned(forecast),
            status=status and owned(status),
            capacity_mw=capacity_mw,
            count=count,
            mttf_h=mttf_h,
            rows=rows,
            kind=kind,
            parked=parked and owned(parked),
            supply_mw=supply_mw,
            non_electric=self.non_electric,
            technology=_names(bus, technology, acting()),
            quantities={what: owned(table) for what, table in (quantities or {}).items()},
            sizing=sizing if sizing is not None and len(sizing.rows) else None,
        )
        return resource

    def add_product(self, product: Product) -> None:
        """Declare a reserve product. Every offer that can serve it gets awards."""
        if product.direction not in DIRECTIONS or not 0 <= product.duration_h < math.inf:
            raise ValueError("a product goes up or down, and has a finite duration")
        if not re.fullmatch(r"[\w-]+", product.name) or product.name in DIRECTIONS:
            raise InputError(
                f"plugins.{acting()}: a product cannot be called '{product.name}'. Use letters, "
                "digits, - and _, and not just 'up' or 'down'."
            )
        self._claim("product", product.name)
        self.products[product.name] = product

    def demand(self, buses: Iterable[str] | None = None) -> xr.DataArray:
        """The forecast consumption of electricity in each step, in MW, at `buses` or everywhere.

        No size is known yet, so a sized element counts at its nominal size, and the run warns. To
        follow the decision, pass its forecast through `Stage.scaled` instead.
        """
        return self._forecast(-1, buses)

    def net_load(self, buses: Iterable[str] | None = None) -> xr.DataArray:
        """`demand` less the forecast of what the weather drives, such as wind."""
        buses = None if buses is None else list(buses)
        return self._forecast(-1, buses) - self._forecast(1, buses)

    def _forecast(self, sign: int, buses: Iterable[str] | None) -> xr.DataArray:
        buses = None if buses is None else list(buses)
        total = xr.zeros_like(self.time.weight).rename(None)
        for each in self.resources.values():
            if each.forecast and each.sign == sign:
                mw = self.inputs[each.forecast] * each.electric_at(buses)
                total = total + mw.sum(each.dim)
                if each.sizing and (most := float(abs(mw * each.grows).sum(each.dim).max())):
                    self.warn(
                        f"Plugin '{acting()}' counts the forecast of {each.name} at its nominal "
                        f"size, up to {most:,.4g} MW, whatever size is chosen. Run again with the "
                        f"sizes in {each.sizing.name} as the nominal ones."
                    )
        return total

    def load(self, hooks: Hooks) -> None:
        """Have the plugins read and declare their data, and pair their offers with the products."""
        self._forecasters = list(hooks.each("forecast_input").values())
        self.is_replay = bool(self._forecasters)
        for name in ("load_data", "prepare"):
            hooks.call(name, case=self)
            default = max(self._default_buses, default=(0, ""))[1]
            for resource in self.resources.values() if self._zones else ():
                self.use_buses(resource.bus.values)
                if warning := place(resource, self._zones, default):
                    self.warn(warning)
            for sizing in self.sizings.values():
                sizing.bus.values[sizing.bus.values == ""] = default
        self.products = dict(sorted(self.products.items()))
        pairings = (
            pair(resource, offer, product)
            for resource in self.resources.values()
            for offer in resource.offers
            for product in self.products.values()
        )
        self.pairings = [each for each in pairings if each is not None]


def _names(elements: xr.DataArray, given: Any, default: str) -> xr.DataArray:
    """A text for each element, from one for all or one for each. An empty one is `default`."""
    axes = align.split(elements)[1]
    names = [str(each) or default for each in align.on(given, axes)]
    return align.labelled(np.array(names, dtype=object), axes)
