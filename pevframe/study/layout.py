"""The keys of a study file, apart from each plugin's own."""

from typing import Any, Literal

from pydantic import Field

from pevframe.foundation.options import Options
from pevframe.inputs.options import Layout
from pevframe.study.time_section import TimeSection

FORMAT = 1


class SolverOptions(Options):
    """How hard to search, and with what."""

    name: str = "highs"
    """The solver: `highs`, or another that linopy supports and that is installed."""
    gap: float = Field(default=0.001, ge=0, le=1)
    """Stop once the cost is proven within this share of the optimum (0.001 is 0.1%)."""
    time_limit: float | None = Field(default=None, gt=0)
    """Stop after this long and keep the best schedule, in seconds. No limit by default."""
    threads: int = Field(default=1, ge=1, le=1024)
    """The number of threads that the solve may use. More pay most with hundreds of units."""
    search: Literal["auto", "plain"] = "auto"
    """`plain` leaves the integers to the solver's own branch and bound, without pevframe's
    heuristics, cuts and decomposition. It proves the same gap, usually more slowly."""
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)
    """Further settings, passed to the solver under its own names."""
    max_rounds: int = Field(default=200, ge=1)
    """The most rounds of the refine loop, in which plugins add the rows that a solution breaks."""
    prices: bool = True
    """Whether to compute energy and reserve prices, from the LP with integers fixed."""


class SweepOptions(Options):
    """A grid of runs to compare."""

    description: str | None = None
    """What the sweep asks."""
    grid: dict[str, Any] = Field(min_length=1)
    """The axes. Each is a dotted key with a list of values, or a name with a list of variants, or
    a name with a mapping from labels to changes."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Changes for every run, as in a variant."""
    baseline: dict[str, Any] = Field(default_factory=dict)
    """For one or more axes, the value against which savings are counted."""
    show: list[str] = Field(default_factory=list)
    """The metrics or cost terms that the report draws. By default, the first six that vary."""


class StudyFile(Options):
    """A study: a time axis, the plugins that make up the system, and the solver's settings."""

    format: Literal[1] = 1
    """The version of this layout."""
    name: str | None = None
    """Names the report and the results folder. By default, the file's or its folder's name."""
    description: str | None = None
    """What the study asks, in a sentence or two."""
    time: TimeSection | None = None
    """The time axis. It may be left out if a format plugin supplies one."""
    plugins: dict[str, Any] = Field(default_factory=dict)
    """Each plugin's options by its name. Nothing or `true` takes the defaults; `false` is off."""
    local_plugins: list[str] = Field(default_factory=list)
    """Python files that define more plugins. They run as code when the study is checked or run."""
    layouts: dict[str, Layout] = Field(default_factory=dict, max_length=100)
    """Kinds of export by name, each with the file options for every file that has its headers."""
    solver: SolverOptions = SolverOptions()
    """The solver and its limits."""
    variants: dict[str, dict[str, Any] | None] = Field(default_factory=dict)
    """Named sets of changes to this study, each a mapping from dotted keys to values."""
    sweeps: dict[str, SweepOptions] = Field(default_factory=dict)
    """Named grids of runs, for `pevframe sweep`."""
