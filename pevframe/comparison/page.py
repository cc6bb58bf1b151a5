"""A comparison's report, and the file that holds it."""

import hashlib
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pevframe.comparison.record import ComparisonRecord, changed
from pevframe.comparison.sections import Section, sections, signed, verdict
from pevframe.comparison.tables import TOLERANCE, shared_cells
from pevframe.foundation.errors import InputError
from pevframe.report import Figures
from pevframe.results import overview
from pevframe.results.page import render_page
from pevframe.results.store.destination import explaining_os_errors, real_folder
from pevframe.results.wording import number

_MAX_PLOTS = 8
_MAX_PAIRED = 3
"""Up to this many elements are drawn for both runs. Of more, the differences are drawn."""


def render_comparison(record: ComparisonRecord) -> str:
    """The page, with no need of a network."""
    figures = Figures(record.a.time)
    for section in sections(record):
        _add_section(figures, section)
        if section.columns[0] == "term" and len(section.rows) > 1:
            differences = changed(record.costs)["difference"]
            figures.bars("Change of each cost", differences, unit="cost, B - A")
    tables = record.tables[record.tables["differing"] > 0]
    drawn = [name for name in tables.index if _is_drawn(record.a[name]) and "@" not in name]
    # What the resources do and what power costs come first.
    drawn.sort(key=lambda name: not record.a[name].attrs.keys() & {"sign", "price_of"})
    for name in drawn[:_MAX_PLOTS]:
        _draw(figures, name, *shared_cells(record.a, record.b, name))
    headlines = [
        (f"{side}: {name}", number(run.objective), f"{run.status}, gap {overview.gap(run)}")
        for side, name, run in zip("AB", record.names, (record.a, record.b), strict=True)
    ]
    periods = {overview.period(record.a), overview.period(record.b)}
    return render_page(
        " against ".join(record.names),
        figures.figures,
        subtitle=periods.pop() if len(periods) == 1 else "",
        headlines=[*headlines, ("B - A", signed(record.difference), verdict(record))],
        warnings=record.warnings,
    )


def write_page(page: str, destination: str | os.PathLike[str]) -> Path:
    """Write an .html file, or report.html in a folder, whole or not at all.

    The page ends in its own hash, by which an earlier one is known to be ours and unedited.
    """
    path = Path(destination)
    path = path if path.suffix.lower() in (".html", ".htm") else path / "report.html"
    content = page.encode(errors="replace")
    with explaining_os_errors(destination):
        target = real_folder(path.parent) / path.name
        if os.path.lexists(target) and not _is_ours(target):
            raise InputError(
                f"{path} exists, and is not a comparison as pevframe wrote it. Nothing was "
                "changed. Choose another name (--out)."
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".pevframe-staging-", dir=target.parent) as staging:
            staged = Path(staging, "report.html")
            staged.write_bytes(content + _seal(content))
            staged.replace(target)
    return path


def _seal(content: bytes) -> bytes:
    return f"\n<!-- pevframe compare {hashlib.sha256(content).hexdigest()} -->\n".encode()


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    content, length = path.read_bytes(), len(_seal(b""))
    return content[-length:] == _seal(content[:-length])


def _add_section(figures: Figures, section: Section) -> None:
    if not section.rows:
        figures.text(section.title, section.caption)
        return
    frame = pd.DataFrame(section.rows, columns=section.columns)
    figures.table(section.title, frame, caption=section.caption)
    figures.figures[-1]["numeric"] = [at in section.numeric for at in range(frame.shape[1])]


def _is_drawn(table: xr.DataArray) -> bool:
    return "time" in table.dims and table.ndim <= 2 and table.dtype.kind in "biuf"


def _draw(figures: Figures, name: str, one: xr.DataArray, other: xr.DataArray) -> None:
    unit = str(one.attrs.get("unit", ""))
    a, b = (pd.DataFrame(x.astype(float).transpose("time", ...).to_pandas()) for x in (one, other))
    differs = ~np.isclose(a, b, TOLERANCE, TOLERANCE, equal_nan=True).all(axis=0)
    same = f"The same in both: {(~differs).sum():,} of {len(differs):,}." * (not differs.all())
    a, b = a.loc[:, differs], b.loc[:, differs]
    if a.shape[1] > _MAX_PAIRED:
        draw = figures.stack if "sign" in one.attrs else figures.lines
        draw(f"{name}, B - A", b - a, unit=unit, caption=same)
        return
    paired = {
        f"{element}, {side}" if one.ndim > 1 else side: frame.iloc[:, at]
        for at, element in enumerate(a.columns)
        for side, frame in (("A", a), ("B", b))
    }
    figures.lines(name, paired, unit=unit, caption=same)
