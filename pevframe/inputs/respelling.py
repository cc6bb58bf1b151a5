"""Rewriting the times of programs and databases in the spelling that `dates` takes apart."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pevframe.inputs.column import matches
from pevframe.inputs.day_names import OTHER_DAY_NAMES

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
_WEEKDAYS = "|".join(name for names in OTHER_DAY_NAMES for name in names)
_REWRITES = {
    r"^'|^#|#$": "",  # a spreadsheet's mark of text, and the date marks of Access
    rf"^(?:{_WEEKDAYS})\.?,? (\d)": r"\1",
    r"^([^:]{6,}?),? (?:[-@\x{2013}]|um|à|kl\.?|klo) (\d\d?[:.h]\d\d)": r"\1 \2",
    r"^(?:timestamp|datetime|date) ?\(?'(.*)'\)?$": r"\1",  # an SQL literal
    r"([+-]\d\d:?\d\d) ?(?:\(.*\)|\[.*\]|[a-z]{2,5})$": r"\1",  # JavaScript, Java and Go
    r" ?\[([a-z_]+/.*)\]$": r" \1",
    r"(utc|gmt) ([+-]\d)": r"\1\2",
    r"(:\d\d:\d\d):(\d{3})": r"\1.\2",  # SQL Server's milliseconds
    r"^(\d\d?)([a-z]{3})(\d{4}|\d\d)[: ](\d)": r"\1-\2-\3 \4",  # SAS
    r"^(\d\d?)([a-z]{3})(\d{4}|\d\d)$": r"\1-\2-\3",
    r"^((?:19|20)\d\d)(\d\d)(\d\d)(\d\d)$": r"\1-\2-\3 \4",
    r"^((?:19|20)\d\d)(\d\d)(\d\d):(\d\d)(\d\d)$": r"\1-\2-\3 \4:\5",
    r"^(\d\d?) de (\pL+) de ": r"\1 \2 ",
    r"^(\d{4}-\d\d-\d\d)-(\d\d)\.": r"\1 \2.",  # Db2
    rf"^((?:[a-z]+,? )?[a-z]+ \d\d?) ({_CLOCK}(?: [a-z0-9:+-]+)?) (\d{{4}})$": r"\1 \3 \2",  # C
    rf"^({_CLOCK}),? (.*\d{{2}})$": r"\2 \1",  # the time of day first
    r"([ t]\d\d?(?::00)?)[*xab]$": r"\1",  # the mark of an hour that comes twice
    r" (\d\d?)[ab](:\d\d)": r" \1\2",  # the same, as 2A:15 and 2B:15
}
_SERIAL_DAYS = r"[2-7]\d{4}(?:[.,]\d+)?"  # the years 1954 to 2119
_UNIX_SECONDS = r"1[0-8]\d{8}(?:\.\d+)?"  # 2001 to 2030; beyond, they look like 1901 01 13 17
_UNIX_MILLISECONDS = r"1\d{12}"
_SERIAL_OF_1970 = 25569


def respelled(text: pa.Array) -> pa.Array:
    """Lower-case times with their other spellings rewritten. What is no time stays as it is."""
    for pattern, seconds_of, zone in (
        (_SERIAL_DAYS, _serial_seconds, ""),
        (_UNIX_SECONDS, np.round, "z"),
        (_UNIX_MILLISECONDS, lambda ticks: np.round(ticks / 1000), "z"),
    ):
        if (found := matches(text, pattern)).any():
            digits = pc.replace_substring(text.filter(pa.array(found)), ",", ".")
            seconds = seconds_of(digits.cast(pa.float64()).to_numpy()).astype(np.int64)
            written = pc.strftime(pa.array(seconds, pa.timestamp("s")), f"%Y-%m-%d %H:%M:%S{zone}")
            text = pc.replace_with_mask(text, pa.array(found), written.cast(text.type))
    for pattern, replacement in _REWRITES.items():
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _serial_seconds(days: np.ndarray) -> np.ndarray:
    """A spreadsheet's count of days. Four decimals miss the minute by up to five seconds."""
    seconds = (days - _SERIAL_OF_1970) * 86400
    minutes = np.round(seconds / 60) * 60
    return np.where(np.abs(seconds - minutes) <= 5, minutes, np.round(seconds))
