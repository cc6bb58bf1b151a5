"""A web page's table as delimited text. Some publishers give such a page the ending .xls."""

import csv
import io
import re
from html.parser import HTMLParser

from pevframe.foundation.errors import InputError

_START = re.compile(r"(?i)\s*<(?:!doctype html|html|table|meta|head|body)\b")


def is_html(text: str) -> bool:
    """Whether a text starts as a web page does."""
    return _START.match(text[:1000]) is not None


def table_as_text(page: str, origin: str) -> str:
    """A line for each row of the page's one table, with tabs between the cells."""
    parser = _Rows()
    parser.feed(page)
    if parser.tables != 1:
        raise InputError(
            f"{origin} is a web page with {parser.tables} tables. Save the one to read as CSV."
        )
    text = io.StringIO()
    rows = ([" ".join("".join(cell).split()) for cell in row] for row in parser.rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue()


class _Rows(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables = 0
        self.rows: list[list[list[str]]] = []
        self._in_cell = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.tables += tag == "table"
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th") and self.rows:
            self.rows[-1].append([])
        self._in_cell = bool(self.rows and self.rows[-1]) and (tag in ("td", "th") or self._in_cell)

    def handle_endtag(self, tag: str) -> None:
        self._in_cell &= tag not in ("td", "th", "tr", "table")

    def handle_data(self, data: str) -> None:
        if self._in_cell:
            self.rows[-1][-1].append(data)
