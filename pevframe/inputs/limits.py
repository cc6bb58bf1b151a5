"""The largest input that is read. docs/limits.md states the same figures."""

from pevframe.foundation.errors import InputError

FILE_BYTES = 1_000_000_000
UNPACKED_BYTES = 1_000_000_000
GZIP_RATIO = 200
GZIP_BYTES_AT_ANY_RATIO = 50_000_000
ROWS = 20_000_000
COLUMNS = 20_000
CELLS = 200_000_000
SHEET_CELLS = 30_000_000
ROWS_ABOVE_HEADER = 50


def check(origin: str, count: int, limit: int, unit: str) -> None:
    """Refuse an input that has more than `limit` of something."""
    if count > limit:
        raise InputError(
            f"{origin} has {count:,} {unit}, above the limit of {limit:,}. "
            "Keep only the part that the study needs."
        )


def check_shape(origin: str, rows: int, columns: int) -> None:
    """Refuse a table that is too long, too wide or too large."""
    check(origin, rows, ROWS, "rows")
    check(origin, columns, COLUMNS, "columns")
    check(origin, rows * columns, CELLS, "cells")
