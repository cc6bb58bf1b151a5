"""Finding the header among a file's first rows, and comparing column names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from fnmatch import translate
from functools import lru_cache

from pevframe.foundation.errors import InputError
from pevframe.inputs import limits

_DATE = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{2,4}")
_FIGURE = re.compile(r"[+-]?[.,]?\d")
_STARTS = re.compile(r"start|begin|anfang|d[eé]but|d[eé]marrage|inicio|\b(from|von|fra|desde)\b")
_ENDS = re.compile(
    r"\b(end|ends|ended|ending|ende|he|to|until|till|stop|bis|til|tot|fin|fine|fim|hasta|koniec)\b"
    r"|(intervall?|period|periode|hour|time|date|zeit)end|loppuaika"
    r"|\b(end|eind|slut)(time|date|zeit|tijd|tid)"
)
_ZONES = re.compile(r"timezone|zeitzone|tijdzone|tidszon|fuseauhoraire|zonahoraria|^tz$")


def fold(name: str) -> str:
    """A name without case, spaces or punctuation: "P max (MW)" is `p_max_mw`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def words_of(name: str) -> list[str]:
    """A name's words in lower case, also where only capitals part them: `GMTIntervalEnd`."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name[:300])
    return re.findall(r"[^\W_]+", parted.casefold())


def says_start(name: str) -> bool:
    """Whether a header marks its times as those at which something starts."""
    return _STARTS.search(" ".join(words_of(name))) is not None


def says_end(name: str) -> bool:
    """Whether a header marks its times as those at which something ends."""
    return _ENDS.search(" ".join(words_of(name))) is not None and not says_start(name)


def names_zones(name: str) -> bool:
    """Whether a header is that of a column of time zones."""
    return _ZONES.search(fold(name)) is not None


def loosely(name: str) -> str:
    """A name without case and spacing, but with its symbols."""
    return re.sub(r"[\s_-]+", "", name.casefold())


@lru_cache(maxsize=1024)
def pattern_of(*patterns: str) -> re.Pattern[str]:
    """What matches a `loosely` spelled name that fits any of the patterns. A * is any text."""
    literal = (re.sub(r"[?\[]", r"[\g<0>]", loosely(each)) for each in patterns)
    return re.compile("|".join(map(translate, literal)))


def looks_like_date(cell: str) -> bool:
    """Whether the cell starts as a date does."""
    return _DATE.match(cell.strip()) is not None


def width(row: Sequence[str]) -> int:
    """The number of cells up to the last one that holds something."""
    return next((at for at in range(len(row), 0, -1) if row[at - 1].strip()), 0)


def count_known(row: Sequence[str], expect: Collection[str]) -> int:
    """How many of the folded names in `expect` the row has."""
    return len({fold(cell) for cell in row}.intersection(expect)) if expect else 0


def find_header(rows: Sequence[Sequence[str]], expect: Collection[str]) -> int:
    """The position of the header among rows that are not empty.

    It is the row with the most expected names. Failing that, it is the first that is as
    wide as the table, unless the next is also words only.
    """
    widths = [width(row) for row in rows]
    usual = Counter(reversed(widths)).most_common(1)[0][0]
    candidates = range(min(len(rows), limits.ROWS_ABOVE_HEADER + 1))
    known = [count_known(rows[at], expect) for at in candidates]
    dated = [any(map(looks_like_date, rows[at])) for at in candidates]
    best = max(candidates, key=lambda at: (known[at], widths[at] >= usual, not dated[at]))
    if known[best] > 1 or (known[best] and widths[best] >= usual and not dated[best]):
        return best
    start = next((at for at in candidates if widths[at] >= usual), 0)
    if (
        start
        and len(rows[start - 1]) >= usual
        and _heads_fewer_columns(rows[start - 1 : start + 2])
    ):
        return start - 1
    figures = next((at for at in candidates[start:] if _starts_with_figure(rows[at])), start)
    above = figures - 1
    if above > start and widths[above] >= usual and rows[above][0].strip():
        words_only = not any(_FIGURE.match(cell.strip()) for cell in rows[above])
        return above if words_only and dated[figures] else start
    return start


def split_top(
    rows: Sequence[Sequence[str]], given: Sequence[str] | None, expect: Collection[str], origin: str
) -> tuple[int, list[str], str]:
    """The position of a table's first row, its header, and the title above it.

    That row is the header, unless the header is `given` because the file has none.
    """
    if given is None:
        at = find_header(rows, expect)
        header = list(rows[at])
    else:
        at = _first_full_row(rows, given, origin)
        header = [*given, *[""] * (len(rows[at]) - len(given))]
    return at, header, "\n".join(map("\t".join, rows[:at]))


def _first_full_row(rows: Sequence[Sequence[str]], names: Sequence[str], origin: str) -> int:
    """In a file without a header, the position of the first row that has a cell for each name."""
    usual = Counter(map(width, rows)).most_common(1)[0][0]
    if usual > len(names) or max(map(len, rows)) < len(names):
        raise InputError(
            f"{origin} has {usual} columns, and `header` names {len(names)}. Give each a name."
        )
    full = (at for at, row in enumerate(rows) if len(row) >= len(names) and 2 * width(row) > usual)
    return next(full, 0)


def _heads_fewer_columns(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first of these rows is a header that leaves the last columns without a name."""
    header, first, *second = (
        [_FIGURE.match(cell.strip()) is not None for cell in row[: width(rows[0])]] for row in rows
    )
    return len(header) > 1 and not any(header) and any(first) and second in ([], [first])


def _starts_with_figure(row: Sequence[str]) -> bool:
    return _FIGURE.match(next(cell.strip() for cell in row if cell.strip())) is not None
