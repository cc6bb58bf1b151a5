"""The report's colours, and the plotly traces of which its figures are made."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pevframe.report.series import Axis, Data, as_frame, numbers

COLOURS = (
    *("#2f6fb0", "#e8912d", "#3d9970", "#c9484d", "#8566b5", "#4fb3c8", "#d9b93b"),
    *("#946b4f", "#dd85b5", "#24466e", "#9cc25b", "#f2b58a", "#1d6b63", "#a8bfe8"),
)
GREY, INK = "#a3abb5", "#1c2530"
DASHES = ("solid", "dash", "dot", "dashdot")
SEQUENTIAL = [[0, "#f1f5f9"], [0.5, "#6fa3d0"], [1, "#1b4a7c"]]
DIVERGING = [[0, "#b5482a"], [0.5, "#f6f6f4"], [1, "#1b4a7c"]]

Trace = dict[str, Any]


def line_trace(axis: Axis, name: Any, column: Any, **line: Any) -> Trace:
    marked = not axis.timed and len(column) <= 40
    return {
        "type": "scatter",
        "name": str(name),
        "y": axis.values(column),
        "mode": "lines+markers" if marked else "lines",
        "line": {"shape": "hv" if axis.timed else "linear", "width": 2} | line,
    }


def shade(
    axis: Axis, low: pd.Series, high: pd.Series, name: str, colour: str, opacity: str = "38"
) -> list[Trace]:
    shared = {"mode": "lines", "legendgroup": name}
    lower, upper = (
        line_trace(axis, name, axis.thin(edge.to_frame(), how).iloc[:, 0], color=colour, width=0)
        for edge, how in ((low, "min"), (high, "max"))
    )
    return [
        lower | shared | {"name": f"{name} (low)", "showlegend": False},
        upper | shared | {"fill": "tonexty", "fillcolor": colour + opacity},
    ]


def overlay(axis: Axis, lines: Data | None) -> list[Trace]:
    frame = pd.DataFrame() if lines is None else as_frame(lines)
    if isinstance(lines, Mapping) and all(np.isscalar(each) for each in lines.values()):
        frame = pd.DataFrame(dict(lines), index=axis.index)
    if frame.empty:
        return []
    return [
        line_trace(axis, name, column, color=INK, dash=DASHES[i % len(DASHES)], width=1.8)
        for i, (name, column) in enumerate(axis.thin(frame).items())
    ]


def bar_traces(frame: pd.DataFrame, along: str) -> list[Trace]:
    return [
        {"type": "bar", "name": str(name), along: numbers(column), "marker": {"color": colour}}
        for (name, column), colour in zip(frame.items(), COLOURS, strict=False)
    ]
