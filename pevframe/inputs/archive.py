"""A zipped workbook's XML, looked through before the library unpacks all of it into memory."""

import io
import re
import zipfile
from collections import Counter

from pevframe.inputs import limits

_PLACE = re.compile(rb"""\sr=["']([A-Za-z]+)(\d+)["']""")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si[\s/>]")
_SHARED_CELL = re.compile(rb"""\st=["']s["'][^<>]{0,200}>\s*<(?:\w+:)?v>(\d{1,9})<""")
_OPEN_TAG = re.compile(rb"<table:table(-row|-cell)?(?=[\s/>])([^<>]*)>")
_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d+)""")
_ERROR = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*\bt=["'])e(?=["'])""")
_NOT_CALCULATED = re.compile(
    rb'<c( r="\w+"(?: s="\d+")?)(?: t="n")?>'
    rb"(?:<f[^<>]*>[^<>]*</f>|<f[^<>]*/>)(?:<v ?/>|<v></v>)?</c>"
)


def with_errors_as_text(content: bytes) -> bytes:
    """The workbook with text in each failed formula's cell, which would else read as empty."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        marked = {}
        for name in archive.namelist():
            if b"sheetData" in (xml := archive.read(name)):
                text = _ERROR.sub(rb"\1str", xml)
                text = _NOT_CALCULATED.sub(
                    rb'<c\1 t="str"><v>#FORMULA NOT CALCULATED</v></c>', text
                )
                if text != xml:
                    marked[name] = text
        if not marked:
            return content
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as repacked:
            for name in dict.fromkeys(archive.namelist()):
                repacked.writestr(name, marked.get(name) or archive.read(name))
    return copy.getvalue()


def check_archive(content: bytes, origin: str) -> None:
    """Refuse a small file that would unpack, or spread over a sheet, into a huge one."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        unpacked = sum(member.file_size for member in members)
        limits.check(origin, unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
        sizes: list[int] = []
        uses: Counter[bytes] = Counter()
        for member in members:
            xml = archive.read(member)  # fails if the member is not of its declared size
            area = _area(xml) if b"sheetData" in xml else _open_document_area(xml)
            limits.check(origin, area, limits.SHEET_CELLS, "cells in a sheet's range")
            uses.update(cell[1] for cell in _SHARED_CELL.finditer(xml))
            if member.filename.lower().endswith("sharedstrings.xml"):
                sizes = [len(text) for text in _SHARED_TEXT.split(xml)[1:]]
    # A text is stored once, and copied into every cell that shows it.
    text = sum(sizes[int(at)] * count for at, count in uses.items() if int(at) < len(sizes))
    limits.check(origin, text, limits.UNPACKED_BYTES, "bytes of text")


def _open_document_area(xml: bytes) -> int:
    """The largest range of filled cells, where one tag may stand for many rows or cells."""
    largest = rows = columns = widest = 0
    for tag in _OPEN_TAG.finditer(xml):
        count = int(found[1][:12]) if (found := _REPEATS.search(tag[2])) else 1
        if tag[1] is None:
            rows = widest = 0
        elif tag[1] == b"-row":
            rows, columns = rows + count, 0
        else:
            columns += count
            if b"value" in tag[2]:
                widest = max(widest, columns)
                largest = max(largest, rows * widest)
    return largest


def _area(xml: bytes) -> int:
    rows, letters = 0, set()
    for place in _PLACE.finditer(xml):
        if xml[place.end() : xml.find(b">", place.end())].endswith(b"/"):
            continue  # formatted, but empty
        letters.add(place[1].upper()[:7])
        rows = max(rows, int(place[2][:12]))
    last = max(letters, key=lambda each: (len(each), each), default=b"")
    return rows * sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last)))
