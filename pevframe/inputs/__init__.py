"""Reading tables and series from files as people save them, or from memory.

`read_table` and `read_series` serve most plugins. For an export with a layout of its own,
`read_cells` gives the cells under the header and parses them a column at a time.
"""

from pevframe.inputs.cells import Cells
from pevframe.inputs.files import Reading, read_bytes, read_text, reading
from pevframe.inputs.loading import read_cells
from pevframe.inputs.row import Row
from pevframe.inputs.series import read_series
from pevframe.inputs.sources import DataFile, FilePath, SeriesSource, TableSource
from pevframe.inputs.table import Table, read_table

__all__ = [
    "Cells",
    "DataFile",
    "FilePath",
    "Reading",
    "Row",
    "SeriesSource",
    "Table",
    "TableSource",
    "read_bytes",
    "read_cells",
    "read_series",
    "read_table",
    "read_text",
    "reading",
]
