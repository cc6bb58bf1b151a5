"""Splitting delimited text into a header and columns."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pevframe.foundation.errors import InputError
from pevframe.inputs import limits
from pevframe.inputs.cells import Cells
from pevframe.inputs.column import Column
from pevframe.inputs.header import count_known, find_header, split_top, width
from pevframe.inputs.sources import DataFile

_ONE_COLUMN = "\x1f"
_SEPARATORS = ("\t", ";", "|", ",", "\uff0c", " ", ":", "~", "^")  # a tie goes to the earlier
_USUAL = "\t;|,"
_SAMPLE_ROWS = 2 * limits.ROWS_ABOVE_HEADER + 20
_SAMPLE_CHARACTERS = 2_000_000
_BATCH = 50_000
_LONG_TEXT = 100_000
_LONGEST_FOOTER = 5

_Record = tuple[int, int, list[str]]  # first line, last line, cells


def read_delimited(text: str, origin: str, file: DataFile, expect: Collection[str]) -> Cells:
    """The cells of a CSV file. `expect` holds folded names that the header may have."""
    separator = file.separator
    if declared := re.match(r'(?i)"?sep=(.)"?[,;\t ]*(?=\n)', text):
        separator, text = separator or declared[1].replace('"', ","), text[declared.end() :]
    limits.check(origin, text.count("\n"), limits.ROWS, "rows")
    for _ in range(file.footer):
        text = text.rstrip(f"{_USUAL} \n").rpartition("\n")[0] + "\n"
    text = _with_plain_comments(text)
    head = text[:_SAMPLE_CHARACTERS]
    separator = separator or _detect_separator(head, expect)
    if '" ' in text and separator != " ":
        # Spaces after a closing quote. Whole cells are matched, so that none is changed inside.
        edge = f"[{re.escape(separator)}\n]"
        text = re.sub(f'((?:^|{edge}) *+"(?:[^"]++|"")*+")(?: ++(?={edge}|$))?', r"\1", text)
    sample = _sample(text[:_SAMPLE_CHARACTERS], separator)
    if not sample:
        list(_records(text, separator, origin, 0))  # a broken quote says so itself
        raise InputError(f"{origin} is empty. It needs a header, then rows.")
    at, header, title = split_top([cells for _, _, cells in sample], file.header, expect, origin)
    first_line, last_line, _ = sample[at]
    line = last_line if file.header is None else first_line - 1  # the last one above the data
    limits.check_shape(origin, text.count("\n"), len(header))
    body = "".join(text.split("\n", line)[line:])
    columns, rows = _split_regular(body, separator, len(header), line) or _split_any(
        body, separator, header, line, origin
    )
    names = [name.strip() for name in header[: len(columns)]]
    return Cells(origin, names, rows, columns, "line", separator in (",", _ONE_COLUMN), title=title)


def _with_plain_comments(text: str) -> str:
    """Without the quotes of a comment at the top that is no row of cells, such as one of JSON."""
    top = re.match(r"(?:#[^\n]*\n)*", text[:_LONG_TEXT])
    if top is None or '"' not in top[0]:
        return text
    lines = [
        line if all(_sample(line, separator) for separator in _USUAL) else line.replace('"', " ")
        for line in top[0].split("\n")
    ]
    return "\n".join(lines) + text[top.end() :]


def _records(text: str, separator: str, origin: str, offset: int) -> Iterator[_Record]:
    """The rows that hold something."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    last = offset
    try:
        for cells in reader:
            first, last = last + 1, offset + reader.line_num
            if "".join(cells).strip():
                yield first, last, cells
    except csv.Error as error:
        problem = (
            f"a cell has over {csv.field_size_limit():,} characters, or its quote is not closed"
            if "limit" in str(error)
            else 'a quote (") is not closed, or text follows the closing quote'
        )
        raise InputError(f"{origin}, line {last + 1}: {problem}. Correct the line.") from None


def _sample(head: str, separator: str) -> list[_Record]:
    sample: list[_Record] = []
    with suppress(InputError):
        sample.extend(islice(_records(head, separator, "", 0), _SAMPLE_ROWS))
    return sample


def _detect_separator(head: str, expect: Collection[str]) -> str:
    """The separator that shows the most expected names, then the most rows of one length."""
    best, best_score = ",", (-1, 0)
    for separator in (*_SEPARATORS, _ONE_COLUMN):
        if separator not in head and separator != _ONE_COLUMN:
            continue
        rows = [cells[: limits.COLUMNS + 1] for _, _, cells in _sample(head, separator)]
        if not rows:
            continue
        header, *body = rows[find_header(rows, expect) :]
        alike = 1 + sum(width(row) <= len(header) and len(row) >= width(header) for row in body)
        known = count_known(header, expect)
        if separator == _ONE_COLUMN:
            alike = 0
        elif len(header) == 1:
            continue
        elif separator not in _USUAL:
            # A space or colon that parts `Time (UTC),MW` is within a name.
            cuts_names = any(re.search(r"^[(\[]|[,;|\t]", cell) for cell in header)
            if cuts_names or known < 1 or alike <= max(1, len(body)):
                continue
        if (known, alike) > best_score:
            best, best_score = separator, (known, alike)
        if separator == "," and best_score[0] > 1:
            break
    return best


def _split_regular(
    body: str, separator: str, count: int, offset: int
) -> tuple[list[Column], np.ndarray] | None:
    """Arrow's fast reader, for a long file with one full row on each line."""
    if len(body) < _LONG_TEXT or separator == " " or not separator.isascii():
        return None
    if '"' in body and not _quotes_are_regular(body, separator):
        return None
    names = [str(position) for position in range(count)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count("\n") + (not body.endswith("\n")):
        return None
    columns = [Column.of_text(column) for column in table.columns]
    return columns, offset + 1 + np.arange(table.num_rows)


def _quotes_are_regular(body: str, separator: str) -> bool:
    """Whether quotes only ever enclose whole cells. Arrow would let a stray one pass."""
    data = np.frombuffer(f"\n{body}\n".encode(), dtype=np.uint8)
    quotes = np.flatnonzero(data == ord('"'))
    beside = np.concatenate([data[quotes[0::2] - 1], data[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(beside, list(f'{separator}\n"'.encode())).all())


def _split_any(
    body: str, separator: str, header: list[str], offset: int, origin: str
) -> tuple[list[Column], np.ndarray]:
    """Row by row, allowing comments and trailing separators, and naming a ragged row."""
    count = width(header)
    chunks: list[list[pa.Array]] = [[] for _ in range(count)]
    unnamed: dict[int, dict[int, str]] = {}  # by position and line, the cells under no header
    lines: list[int] = []
    lengths: dict[int, int] = {}
    records = _records(body, separator, origin, offset)
    while batch := list(islice(records, _BATCH)):
        rows = []
        for line, last, cells in batch:
            if len(cells) != count:
                if cells[0].startswith("#") and len(cells) < count:
                    continue
                if len(cells) < count or (width(cells) > count and len(cells) != len(header)):
                    error = _ragged(origin, line, len(cells), count, separator)
                    below = "".join(body.split("\n", last - offset)[last - offset :]).splitlines()
                    footer = 1 + sum(1 for each in below if each.strip())
                    if len(cells) < count and footer <= _LONGEST_FOOTER:
                        error.remedy = {"footer": footer}
                    raise error
                for position in range(count, width(cells)):
                    unnamed.setdefault(position, {})[line] = cells[position]
            lengths.setdefault(len(cells), line)
            lines.append(line)
            rows.append(cells)
        for position, chunk in enumerate(chunks):
            chunk.append(pa.array([cells[position] for cells in rows], pa.large_string()))
    columns = [Column.of_text(pa.chunked_array(chunk, pa.large_string())) for chunk in chunks]
    # Among rows of several lengths, a longer one may be one whose cells have shifted.
    if len(lengths) > 1 and unnamed:
        raise _ragged(origin, min(unnamed[count]), len(header), count, separator)
    if len(lengths) > 1 and columns[-1].empty.any():
        raise _ragged(origin, lengths[max(lengths)], max(lengths), count, separator)
    for filled in unnamed.values():
        columns.append(Column.of_text(pa.array([filled.get(line, "") for line in lines])))
    return columns, np.array(lines, dtype=np.int64)


def _ragged(origin: str, line: int, found: int, wanted: int, separator: str) -> InputError:
    mark = {"\t": "tab", " ": "space"}.get(separator, f"'{separator}'")
    advice = (
        f"Put quotes around a cell that holds a {mark}"
        if found > wanted
        else "Complete the row. If it is a note, remove it, or at the end count it under `footer`"
    )
    return InputError(
        f"{origin}, line {line}: the row has {found} {'cell' if found == 1 else 'cells'} "
        f"and the header has {wanted}. {advice}."
    )
