"""Knowing an export by its headers, and filling in the options that its layout calls for."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import pyarrow.compute as pc

from pevframe.inputs.cells import Cells, KnownLayout
from pevframe.inputs.files import warn
from pevframe.inputs.header import fold, loosely, pattern_of
from pevframe.inputs.long_table import rows_with
from pevframe.inputs.options import ContentOptions, Layout
from pevframe.inputs.zones import same_clock, zone_in

_ROWS_SEARCHED = 10_000


@cache
def built_in() -> dict[str, Layout]:
    """The layouts of layouts.yaml, by name."""
    from ruamel.yaml import YAML

    text = files("pevframe.inputs").joinpath("layouts.yaml").read_text(encoding="utf-8")
    return {name: Layout(**each) for name, each in YAML(typ="safe").load(text).items()}


def recognise(
    cells: Cells, layouts: Mapping[str, Layout], stated: ContentOptions
) -> tuple[ContentOptions, KnownLayout | None]:
    """The options to read the cells by, and the first of `layouts` that they have, if any."""
    for name, layout in layouts.items():
        if _fits(cells, layout):
            own = _options_of(cells, layout)
            is_cut_down = any(
                _is_any(ignored, each) for ignored in stated.ignore for each in layout.recognised_by
            )
            prefer = [header for each in layout.prefer for header in _headers(cells, each)]
            known = KnownLayout(name, prefer, is_cut_down, own)
            return _merged(cells, known, stated), known
    return stated, None


def _is_any(text: str, patterns: str) -> bool:
    return pattern_of(*patterns.split("|")).match(loosely(text)) is not None


def _headers(cells: Cells, patterns: str) -> list[str]:
    fits = pattern_of(*patterns.split("|")).match
    names = cells.memoised("loosely", lambda: {x: loosely(x) for x in cells.names if x})
    return [name for name, loose in names.items() if fits(loose)]


def _fits(cells: Cells, layout: Layout) -> bool:
    if not all(_headers(cells, each) for each in [*layout.recognised_by, *layout.with_cell]):
        return False
    for header, value in layout.with_cell.items():
        text = cells.column(_headers(cells, header)[0]).text[:_ROWS_SEARCHED]
        if not any(_is_any(cell, value) for cell in pc.unique(text).to_pylist()):
            return False
    return True


def _options_of(cells: Cells, layout: Layout) -> ContentOptions:
    """The layout's options with this file's headers in place of patterns."""
    options = layout.model_dump(include=set(ContentOptions.model_fields))
    for key in ("column", "spread"):
        options[key] = options[key] and next(iter(_headers(cells, options[key])), None)
    options["ignore"] = [name for each in layout.ignore for name in _headers(cells, each)]
    found = {ours: _headers(cells, theirs) for ours, theirs in layout.columns.items()}
    options["columns"] = {ours: headers[0] for ours, headers in found.items() if headers}
    for key in ("where", "unit", "scale"):
        if isinstance(options[key], dict):
            options[key] = {
                name: value
                for each, value in options[key].items()
                for name in found.get(each) or _headers(cells, each)
            }
    options["where"] = {
        name: wanted
        for name, wanted in options["where"].items()
        if rows_with(cells.column(name), wanted).any()
    }
    return ContentOptions.model_construct(**options)


def _merged(cells: Cells, layout: KnownLayout, stated: ContentOptions) -> ContentOptions:
    """What the study states, and the layout's options for the rest. Units are merged later."""
    own = layout.options
    options: dict[str, Any] = {
        key: getattr(stated, key) or getattr(own, key) for key in ContentOptions.model_fields
    }
    options |= {"unit": stated.unit, "scale": stated.scale}
    named = {fold(each) for each in [*stated.columns.values(), *stated.ignore]}
    chosen = {fold(each) for each in [*stated.where, stated.spread or ""]}
    kept = {ours: theirs for ours, theirs in own.columns.items() if fold(theirs) not in named}
    options["columns"] = kept | stated.columns
    used = named | chosen | {fold(stated.column or "")}
    options["ignore"] = [*stated.ignore, *(each for each in own.ignore if fold(each) not in used)]
    options["where"] = {k: v for k, v in own.where.items() if fold(k) not in chosen} | stated.where
    header = zone_in(options["columns"].get("time", ""), "UTC")
    if not stated.zone and "time" in stated.columns and header and not header.other:
        options["zone"] = None  # the study has chosen another column, which names its own
    if stated.zone and own.zone and not same_clock(stated.zone, own.zone):
        # Such a study has set the clock by hand, and may have allowed for the ends already.
        options["time_marks"] = stated.time_marks
        marks = f", and its times mark each interval's {own.time_marks}" if own.time_marks else ""
        warn(
            f"{cells.origin} is read in {stated.zone}, as the study says. But it has the layout "
            f"{layout.name}, whose clock is {own.zone}{marks}. Remove `zone` to read it so."
        )
    return ContentOptions.model_construct(**options)
