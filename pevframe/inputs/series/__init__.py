"""Reading time series onto the study's steps.

time_parts and value_columns choose the columns. timed_rows gives each row its time, with the help
of numbered and patterns, and reading lays the rows over the steps.
"""

from pevframe.inputs.series.reading import Wanted, load_series, read_series, span_of

__all__ = ["Wanted", "load_series", "read_series", "span_of"]
