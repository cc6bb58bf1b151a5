"""Matching a table's headers with its declared columns, and guessing those that do not match."""

import re
from collections.abc import Mapping
from datetime import datetime
from difflib import SequenceMatcher, get_close_matches

from pevframe.foundation.errors import InputError
from pevframe.inputs import units
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column import Column, matches
from pevframe.inputs.column_units import unit_of
from pevframe.inputs.dates import holds_clocks, holds_dates
from pevframe.inputs.header import fold, says_end, says_start
from pevframe.inputs.numbers import are_numbers, parse_durations
from pevframe.inputs.row import Rule
from pevframe.inputs.units import factor_between, unit_in
from pevframe.inputs.zones import without_zone

_UNIT_WORDS = {"mw", "kw", "mwh", "kwh", "h", "per", "mvar", "pu", "kv", "min", "s"}


def match_headers(cells: Cells, rules: tuple[Rule, ...], key: str | None) -> dict[str, str]:
    """The header of each declared column that the table has, also with another unit or a zone."""
    found = {rule.name: cells.find(*rule.headers) for rule in rules}
    headers = {name: header for name, header in found.items() if header is not None}
    if key is not None and key not in headers and "" in cells.names:
        headers[key] = ""  # the index of a DataFrame, or of a file that pandas wrote
    for name in cells.names:
        twin = next((h for h in headers.values() if h != name and fold(h) == fold(name)), None)
        if twin:
            raise InputError(f"{cells.origin} has both '{twin}' and '{brief(name)}'. Keep one.")
    for rule in rules:
        if rule.name not in headers:
            free = [name for name in cells.names if name and name not in headers.values()]
            alike = [name for name in free if _is_spelled_otherwise(cells, name, rule)]
            if len(alike) > 1 and rule.kind is not datetime:
                raise InputError(
                    f"{cells.origin} has both '{brief(alike[0])}' and '{brief(alike[1])}' for "
                    f"'{rule.name}'. Keep one, or name it under `columns` beside `file`.",
                    remedy={"columns": {rule.name: alike[0]}},
                )
            if alike:
                headers[rule.name] = max(alike, key=lambda name: "utc" in fold(name))
    return {rule.name: headers[rule.name] for rule in rules if rule.name in headers}


def check_headers(
    cells: Cells, rules: tuple[Rule, ...], headers: dict[str, str], ignored: list[str]
) -> None:
    """Refuse a table that lacks a required column, or has one that looks misspelt."""
    absent = {fold(rule.name): rule for rule in rules if rule.name not in headers}
    for name in cells.written:
        if name in ignored:
            declared = ", ".join(rule.name for rule in rules)
            raise InputError(f"{cells.origin}: `columns` names '{name}'. Use one of {declared}.")
    for name in ignored:
        folded, named = fold(name), unit_in(name)
        is_electric = named and named.unit.kind in (units.POWER, units.ENERGY)
        stem = named and named.stem
        near = get_close_matches(folded, absent, n=1, cutoff=0.82) or [
            each
            for each, rule in absent.items()
            if _lacks_unit(folded, rule.name) or (is_electric and rule.unit and stem == rule.stem)
        ]
        if near and _may_hold(cells.column(name), meant := absent[near[0]]):
            way_out = f" If it is something else, set `ignore: [{brief(name)}]` beside `file`."
            unit = unit_of(cells, name, meant.unit, is_series=False)
            is_other = unit and meant.unit and not factor_between(unit, meant.unit, is_series=False)
            kinds = f", which is {unit.measures} ({unit.text})" if unit and is_other else ""
            raise InputError(
                f"{cells.origin}: unknown column '{brief(name)}'{kinds}. Did you mean "
                f"'{meant.name}'? Rename it, and mind the unit.{way_out if cells.file else ''}",
                remedy={"ignore": [name]} if is_other else {"columns": {meant.name: name}},
            )
    if missing := [rule.name for rule in rules if rule.required and rule.name not in headers]:
        found = ", ".join(brief(cells.written.get(name, name)) for name in cells.names[:20])
        way_out = f", or name yours with `columns: {{{missing[0]}: HEADER}}` beside `file`"
        guessed = guess_columns(cells, rules, headers)
        raise InputError(
            f"{cells.origin} has no column {', '.join(map(repr, missing))}. Its columns are: "
            f"{found}. Add what is missing{way_out if cells.file else ''}.",
            remedy={"columns": guessed} if guessed else None,
        )
    for rule in rules:
        clock = f"{rule.name}_clock"
        is_open = rule.name in headers and fold(clock) in absent
        beside = _clock_beside(cells, headers[rule.name]) if is_open else None
        if beside and beside in ignored:
            dates, clocks = brief(cells.heading(headers[rule.name])), brief(beside)
            raise InputError(
                f"{cells.origin}: '{dates}' holds only dates, and '{clocks}' times of day. Join "
                f"them with `columns: {{{clock}: {clocks}}}` beside `file`, or list that column "
                "under `ignore`.",
                remedy={"columns": {clock: beside}},
            )


def guess_columns(
    cells: Cells, rules: tuple[Rule, ...], headers: Mapping[str, str]
) -> dict[str, str]:
    """The likeliest header for the absent columns that matter, by name, unit and content."""
    taken = {x for x in headers.values() if not holds_dates(cells.column(x))}
    taken |= {headers[x.name] for x in rules if x.kind is datetime and x.name in headers}
    free = [x for x in dict.fromkeys(cells.names) if x and x not in taken][:200]
    guessed = _guess_times(cells, rules, headers, free)
    lacks_time = any(x.kind is datetime and x.name not in {*headers, *guessed} for x in rules)
    for rule in rules:
        if rule.name in headers or rule.kind is datetime:
            continue
        if lacks_time and rule.unit and rule.unit.kind == units.TIME:  # a stay in place of an end
            lengths = [x for x in free if parse_durations(cells.column(x).sample()) is not None]
            for name in [x for x in lengths if x not in guessed.values()][:1]:
                guessed[rule.name] = name
        else:
            scores = {x: _likeness(cells, x, rule) for x in free if x not in guessed.values()}
            best = max(scores, key=scores.__getitem__, default=None)
            if best and scores[best] >= (0.6 if rule.required else 2.0):
                guessed[rule.name] = best
    return {rule.name: guessed[rule.name] for rule in rules if rule.name in guessed}


def _guess_times(
    cells: Cells, rules: tuple[Rule, ...], headers: Mapping[str, str], free: list[str]
) -> dict[str, str]:
    """A table's first column of times is taken for a start, and any other for an end."""
    dated = [name for name in free if holds_dates(cells.column(name))]
    declared = {rule.name for rule in rules}
    guessed: dict[str, str] = {}
    for position, rule in enumerate(each for each in rules if each.kind is datetime):
        says, says_other = (says_end, says_start) if position else (says_start, says_end)
        left = [x for x in dated if x not in guessed.values() and not says_other(x)]
        if rule.name in headers or not left:
            continue
        guessed[rule.name] = date = max(left, key=says)
        clock = f"{rule.name}_clock"
        if clock in declared and clock not in headers and (beside := _clock_beside(cells, date)):
            guessed[clock] = beside
    return guessed


def _clock_beside(cells: Cells, date: str) -> str | None:
    """The next column, if it holds times of day and this one only dates."""
    following = cells.names[cells.names.index(date) + 1 :][:1]
    if following and holds_clocks(cells.column(following[0])):
        has_own = matches(cells.column(date).sample().text, r".*(:0*[1-9]|[1-9]0?:).*").any()
        return None if has_own else following[0]
    return None


def _likeness(cells: Cells, name: str, rule: Rule) -> float:
    """Up to 1 for a like name, and 1 or more for a fitting unit. 0 if it cannot be the column."""
    if rule.kind is not str and not (rule.unit and are_numbers(cells.column(name).sample()).any()):
        return 0.0
    named = unit_in(name)
    stem = named.stem if named else fold(name)
    score = 1.0 if rule.stem in stem else SequenceMatcher(None, stem, rule.stem).ratio()
    unit = unit_of(cells, name, rule.unit, is_series=False)
    if rule.kind is str or unit is None or rule.unit is None:
        return score
    if factor_between(unit, rule.unit, is_series=False) is None:
        return 0.0
    return score + (0.1 if says_start(name) or says_end(name) else 1.0)  # a meter's two readings


def _may_hold(column: Column, rule: Rule) -> bool:
    """False for words where numbers are wanted."""
    if rule.kind not in (float, int) or not len(sample := column.sample()):
        return True
    return bool(are_numbers(sample).any() or matches(sample.text, r"[+-]?\d.*").all())


def _is_spelled_otherwise(cells: Cells, name: str, rule: Rule) -> bool:
    """Whether a header is the rule's with a zone, a currency, or another unit of the same kind."""
    if rule.kind is datetime or rule.name.endswith("_clock"):
        return fold(without_zone(name)) in map(fold, rule.headers)
    if rule.kind is not float:
        return False
    if (
        rule.unit
        and rule.unit.kind == units.TIME
        and re.fullmatch(f"{rule.stem}h+mm(ss)?", fold(name))
    ):
        return True
    named = unit_in(name) or unit_in(cells.heading(name))
    if named is None:
        return False
    if rule.unit is None or rule.unit.kind == units.SHARE:
        is_neutral = named.unit.kind == (units.SHARE if rule.unit else units.MONEY)
        return is_neutral and named.unit.size == 1 and named.stem == fold(rule.name)
    own = [each.stem for header in rule.headers if (each := unit_in(header))]
    if named.stem not in own or not (unit := unit_of(cells, name, rule.unit, is_series=False)):
        return False
    return factor_between(unit, rule.unit, is_series=False) is not None


def _lacks_unit(folded: str, declared: str) -> bool:
    """Whether a header is a declared one without its unit, or with another: p_min, p_min_kw."""
    words = declared.split("_")
    while len(words) > 1 and words[-1] in _UNIT_WORDS - {"min"}:
        words.pop()
    stem = "".join(words)
    if stem == fold(declared) or len(stem) < 4 or not folded.startswith(stem):
        return False
    return folded.removeprefix(stem) in {"", "w", "gw", "wh", "hours", "minutes", *_UNIT_WORDS}
