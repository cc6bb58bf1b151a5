"""Names for a model's rows and columns, as in `thermal.output(coal,20260113T1800)`.

They keep to the characters and the length that the LP format allows, which suit MPS too.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from pevframe.axes.time import TimeAxis
from pevframe.model.matrix import Block

_LONGEST_NAME = 255
_LONGEST_STEM = 100
_LONGEST_LABEL = 60
# A reader takes these beginnings for a number, and a word without a dot may be a keyword.
_MISREAD = re.compile(r"(?i)[^a-z_]|inf|nan|e[\de.]|[^.]*$")


def names_of(blocks: Mapping[str, Block], time: TimeAxis) -> list[str]:
    """A name for each row or column: its family, then its elements, then its local time."""
    stems = (_spelled(name, also="@#") for name in blocks)
    stems = (f"_{stem}" if _MISREAD.match(stem) else stem for stem in stems)
    moments: dict[pd.Timestamp, str] = {}
    names: list[str] = []
    for stem, block in zip(_distinct(stems, _LONGEST_STEM), blocks.values(), strict=True):
        if not block.indexes:
            names += [stem] * len(block.cells)
            continue
        shape = [len(index) for index in block.indexes.values()]
        positions = dict(zip(block.indexes, np.unravel_index(block.cells, shape), strict=True))
        longest = min(_LONGEST_LABEL, (_LONGEST_NAME - len(stem) - 1) // len(shape) - 1)
        parts = []
        for dim in sorted(block.indexes, key=lambda dim: dim == "time"):
            labels = _distinct(_labels(block.indexes[dim], time, moments), longest)
            parts.append(np.array(labels, dtype=object)[positions[dim]])
        names += [f"{stem}({','.join(cell)})" for cell in zip(*parts, strict=True)]
    return names


def _labels(index: pd.Index, time: TimeAxis, moments: dict[pd.Timestamp, str]) -> list[str]:
    """`moments` keeps the times that have been spelled, which most families share."""
    if not isinstance(index, pd.DatetimeIndex):
        return [_spelled(" ".join(map(str, x)) if isinstance(x, tuple) else str(x)) for x in index]
    for moment in index:
        if moment not in moments:
            day, _, clock = time.label(moment).partition(" ")
            # An hour that the clocks repeat has its offset, with p for plus and m for minus.
            clock = clock.replace(":", "").replace("+", "p").replace("-", "m")
            moments[moment] = f"{day.replace('-', '')}T{clock}"
    return [moments[moment] for moment in index]


def _spelled(text: str, also: str = "") -> str:
    """In ASCII: without accents, with another alphabet's letters by code, and the rest as _."""
    bare = "".join(x for x in unicodedata.normalize("NFKD", text) if not unicodedata.combining(x))
    coded = "".join(x if x.isascii() or not x.isalnum() else f"u{ord(x):04x}" for x in bare)
    return re.sub(rf"[^A-Za-z0-9_.{also}]", "_", coded) or "_"


def _distinct(words: Iterable[str], longest: int) -> list[str]:
    """Cut to length. One that has come before gets ~ and its position, counted from 1."""
    seen: set[str] = set()
    found = []
    for position, word in enumerate(words, start=1):
        cut, mark = word[:longest], f"~{position}"
        found.append(cut[: longest - len(mark)] + mark if cut in seen else cut)
        seen.add(cut)
    return found
