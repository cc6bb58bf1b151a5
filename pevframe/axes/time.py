"""The study's time axis: equal steps, UTC inside, shown in the study's zone."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pevframe.foundation.errors import suggest
from pevframe.foundation.options import Options

MAX_STEPS = 1_000_000
FIRST_YEAR, LAST_YEAR = 1700, 2250  # inside what nanosecond timestamps can hold

_UNIT_SECONDS = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], 86400),
}


@dataclass(frozen=True)
class TimeAxis:
    """Equal steps from `start` (naive UTC)."""

    start: pd.Timestamp
    """The start of the first step, in naive UTC."""
    step: pd.Timedelta
    """The length of a step."""
    steps: int
    """How many steps there are."""
    zone: str = "UTC"
    """The time zone in which users write and read times."""
    weights: float | tuple[float, ...] = 1.0
    """One weight for all steps, or one for each. `weight` has them by step."""

    def __len__(self) -> int:
        """The number of steps."""
        return self.steps

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        """The start of each step, in naive UTC."""
        ticks = self.start.value + self.step.value * np.arange(self.steps, dtype=np.int64)
        return pd.DatetimeIndex(ticks.view("datetime64[ns]"), name="time")

    @property
    def hours(self) -> float:
        """The length of a step."""
        return self.step.total_seconds() / 3600

    @property
    def end(self) -> pd.Timestamp:
        """The end of the last step, in naive UTC."""
        return pd.Timestamp(self.start.value + self.step.value * self.steps)

    @cached_property
    def local(self) -> pd.DatetimeIndex:
        """The start of each step, in the study's zone."""
        return self.index.tz_localize("UTC").tz_convert(self.zone)

    @property
    def weight(self) -> xr.DataArray:
        """How many times each step's costs count. It never stretches a step's physics."""
        values = np.ones(self.steps) * np.asarray(self.weights)
        return xr.DataArray(values, coords={"time": self.index}, dims="time", name="weight")

    def window(self, start: int, stop: int) -> "TimeAxis":
        """The steps from position `start` up to `stop`, cut at the end like a slice."""
        start, stop, _ = slice(start, stop).indices(self.steps)
        if stop <= start:
            raise ValueError(f"the window {start}:{stop} holds none of the {self.steps} steps")
        weights = self.weights[start:stop] if isinstance(self.weights, tuple) else self.weights
        return TimeAxis(self.index[start], self.step, stop - start, self.zone, weights)

    def steps_in(self, hours: Any) -> Any:
        """The fewest whole steps that last `hours`: an int, or an array of the same kind."""
        if isinstance(hours, list | tuple):
            hours = np.asarray(hours)
        # The cap keeps an endless duration a large count instead of an overflow.
        steps = np.ceil(np.minimum(hours / self.hours, 2**31 - 1) - 1e-6)
        return int(steps) if np.ndim(steps) == 0 else steps.astype(np.int64)

    def label(self, moment: Any) -> str:
        """A UTC time as the user's clock shows it, with the offset if that clock time repeats."""
        stamp = pd.Timestamp(moment)
        if stamp is pd.NaT:
            return "no time"
        local = (stamp if stamp.tzinfo else stamp.tz_localize("UTC")).tz_convert(self.zone)
        repeats = local.tz_localize(None).tz_localize(self.zone, ambiguous="NaT") is pd.NaT
        text = local.isoformat(" ", "seconds" if local.second else "minutes")
        return text if repeats else text[:-6]

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, which are also a valid `time:` section."""
        seconds = int(self.step.total_seconds())
        unit = "h" if seconds % 3600 == 0 else "min" if seconds % 60 == 0 else "s"
        return {
            "start": self.start.tz_localize("UTC").tz_convert(self.zone).isoformat(),
            "step": f"{seconds // _UNIT_SECONDS[unit]}{unit}",
            "steps": self.steps,
            "zone": self.zone,
            "weight": list(self.weights) if isinstance(self.weights, tuple) else self.weights,
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "TimeAxis":
        """The inverse of `to_dict`."""
        return TimeOptions.model_validate(values).axis()


def known_zone(name: str) -> str:
    """A zone's or an offset's one spelling. Raises ValueError if there is no such zone."""
    name = name.strip()
    if name.upper() in ("UTC", "Z"):
        return "UTC"
    if offset := re.fullmatch(r"(?i)(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        return f"UTC{offset[1]}{int(offset[2]):02}:{offset[3] or '00'}"
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = sorted(available_timezones())
        for zone in zones:
            if zone.casefold() == name.casefold():
                return zone
        raise ValueError(f"'{name}' is not a time zone. {suggest(name, zones)}") from None
    return name


def _moment(value: Any) -> datetime:
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(re.sub(r" (\d:)", r" 0\1", value.strip()))
        except ValueError:
            raise ValueError(f"'{value}' is not a time. Write it as 2026-01-13 00:00") from None
    if not isinstance(value, date) or value is pd.NaT:
        raise ValueError(f"{value!r} is not a time. Write it as 2026-01-13 00:00")
    if not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise ValueError(f"the year must be from {FIRST_YEAR} to {LAST_YEAR}")
    return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)


def step_seconds(text: str) -> int:
    """The seconds in a length such as 15min."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)?\s*([a-z]+)", text.strip().lower())
    if not match or match[2] not in _UNIT_SECONDS:
        raise ValueError(f"'{text}' is not a step length. Give it with a unit: 5min, 30min, 1h")
    seconds = float(match[1] or 1) * _UNIT_SECONDS[match[2]]
    if not 1 <= seconds <= 366 * 86400 or abs(seconds - round(seconds)) > 1e-6:
        raise ValueError(f"a step must be whole seconds, from 1 s to a year, not '{text}'")
    return round(seconds)


def _step(value: Any) -> str:
    text = f"{value.total_seconds()}s" if hasattr(value, "total_seconds") else str(value)
    step_seconds(text)
    return text


Zone = Annotated[str, AfterValidator(known_zone)]
Step = Annotated[str, BeforeValidator(_step)]
_Moment = Annotated[datetime, BeforeValidator(_moment)]


class TimeOptions(Options):
    """The `time:` section of a study. Give one of `steps`, `end` and `days`."""

    start: _Moment
    """Start of the first step, on the clock of `zone` unless it carries an offset."""
    step: Step = "1h"
    """Length of a step, with its unit: 5min, 30min, 1h, 1d."""
    steps: int | None = Field(None, ge=1, le=MAX_STEPS)
    """Number of steps."""
    end: _Moment | None = None
    """End of the last step, on the clock of `zone` unless it carries an offset."""
    days: int | None = Field(None, ge=1, le=36_600)
    """Number of local days. One on which the clocks change has 23 or 25 hours."""
    zone: Zone = "UTC"
    """Time zone, such as Europe/Berlin, or a fixed offset such as UTC+01:00."""
    weight: float | list[float] = 1.0
    """How many times a step's costs count: one number, or one for each step."""

    @model_validator(mode="after")
    def _makes_an_axis(self) -> Self:
        self.axis()
        return self

    def axis(self) -> TimeAxis:
        """The steps that these options describe."""
        start = self._utc(self.start, "start")
        seconds = step_seconds(self.step)
        steps = self._count(start, seconds)
        if steps > MAX_STEPS:
            raise ValueError(f"{steps:,} steps are above the limit of {MAX_STEPS:,}")
        if start.timestamp() + steps * seconds > pd.Timestamp(LAST_YEAR + 1, 1, 1).timestamp():
            raise ValueError(f"the study must end by the year {LAST_YEAR}")
        if steps * seconds > 200 * 366 * 86400:
            raise ValueError("the study must not be longer than 200 years")
        weights = tuple(self.weight) if isinstance(self.weight, list) else self.weight
        if isinstance(weights, tuple) and len(weights) != steps:
            raise ValueError(f"weight has {len(weights)} values for {steps} steps")
        if np.min(weights) <= 0:
            raise ValueError("a weight must be above 0")
        return TimeAxis(start, pd.Timedelta(seconds=seconds), steps, self.zone, weights)

    def _count(self, start: pd.Timestamp, seconds: int) -> int:
        given = [key for key in ("steps", "end", "days") if getattr(self, key) is not None]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise ValueError(f"give one of steps, end and days{found}")
        if self.steps is not None:
            return self.steps
        if self.end is not None:
            end = self._utc(self.end, "end")
        else:
            clock = start.tz_localize("UTC").tz_convert(self.zone).tz_localize(None).as_unit("us")
            last = clock + np.timedelta64(self.days, "D")
            end = last.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")
        span = round(end.timestamp() - start.timestamp())
        if span <= 0:
            raise ValueError("end must be after start")
        if span % seconds:
            raise ValueError(
                f"the study lasts {span / 3600:g} h, which is not a whole number of steps of "
                f"{self.step}. Change step, or give steps instead of {given[0]}"
            )
        return span // seconds

    def _utc(self, moment: datetime, key: str) -> pd.Timestamp:
        stamp = pd.Timestamp(moment)
        if stamp.tzinfo is None:
            clock = stamp
            stamp = clock.tz_localize(self.zone, ambiguous=True, nonexistent="NaT")
            if stamp is pd.NaT:
                raise ValueError(f"{key} {clock} does not exist in {self.zone}: the clocks skip it")
            second = clock.tz_localize(self.zone, ambiguous=False)
            if second != stamp:
                raise ValueError(
                    f"{key} {clock} comes twice in {self.zone}. Write {stamp} or {second}"
                )
        return stamp.tz_convert("UTC").tz_localize(None).as_unit("ns")
