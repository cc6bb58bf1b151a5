"""All that the commands print goes through here, as plain text that is never read as markup."""

import os
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a name cannot drive the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def say(text: str = "", *, error: bool = False) -> None:
    """Print a line. If the reader has gone, carry on: a run still has results to write."""
    stream = sys.stderr if error else sys.stdout
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    text = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        # Otherwise Python would fail once more when it flushes the stream at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say_columns(rows: Sequence[Sequence[str]], *, indent: int = 0) -> None:
    """Print aligned columns. On a terminal the last one wraps; in a pipe a row is one line."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for *leading, last in rows:
        cells = (cell.ljust(width + 2) for cell, width in zip(leading, widths, strict=False))
        lead = " " * indent + "".join(cells)
        lines = wrapped(last, len(lead))
        say((lead + ("\n" + " " * len(lead)).join(lines)).rstrip())


def wrapped(text: str, indent: int) -> list[str]:
    """The lines of a paragraph that starts at column `indent`."""
    text = " ".join(text.split())
    if sys.stdout is None or not sys.stdout.isatty():
        return [text]
    width = max(shutil.get_terminal_size().columns - indent, 30)
    return textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False)
