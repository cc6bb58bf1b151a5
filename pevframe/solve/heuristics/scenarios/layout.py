"""Which scenario and step each row and column of a matrix belongs to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pevframe.model import Model
from pevframe.model.matrix import Block, Matrix


@dataclass(frozen=True, eq=False)
class Places:
    """The place of each row, or of each column."""

    scenario: np.ndarray
    """-1 for one that all scenarios share."""
    step: np.ndarray
    """`Layout.horizon` for one that belongs to no single step."""
    kind: np.ndarray
    """A number that it shares with its counterparts in the other scenarios."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A matrix with the places of its rows and columns."""

    matrix: Matrix
    rows: Places
    columns: Places
    probabilities: np.ndarray
    """Those of the scenarios of all stages, one stage after another."""
    stage: np.ndarray
    """The number of each scenario's stage."""
    horizon: int
    """The number of steps, which also stands for the horizon as a whole."""

    @classmethod
    def of(cls, matrix: Matrix, model: Model) -> "Layout":
        """The model must have a stage of scenarios."""
        weights = {
            name: stage.weights.to_series()
            for name, stage in model.stages.items()
            if stage.weights is not None
        }
        every, steps = pd.concat(weights), model.case.time.index
        numbers = pd.Series(np.arange(len(every)), every.index)
        by_stage = {name: numbers.loc[name] for name in weights}
        rows = _places(matrix.rows, len(matrix.row_lower), by_stage, steps)
        columns = _places(matrix.columns, len(matrix.cost), by_stage, steps)
        # A ramp or a store's balance is labelled with one step, but joins it to another.
        terms = matrix.coefficients.tocoo()
        joins = columns.step[terms.col] != rows.step[terms.row]
        step = rows.step.copy()
        step[terms.row[joins & (columns.scenario[terms.col] >= 0)]] = len(steps)
        joining_kinds = np.unique(rows.kind[step != rows.step])
        step[np.isin(rows.kind, joining_kinds)] = len(steps)
        stage = np.repeat(np.arange(len(weights)), [len(each) for each in weights.values()])
        return cls(matrix, replace(rows, step=step), columns, every.to_numpy(), stage, len(steps))

    def probability_of(self, places: Places) -> np.ndarray:
        """That of each one's scenario, or 1 where all share it."""
        return np.append(self.probabilities, 1.0)[places.scenario]


def _places(
    blocks: Mapping[str, Block], count: int, scenarios: dict[str, pd.Series], steps: pd.Index
) -> Places:
    """Counterparts have the same name and labels, even if they came in different refine rounds."""
    scenario, step = np.full(count, -1), np.full(count, len(steps))
    labels = np.zeros(count, dtype=np.uint64)
    for block in blocks.values():
        if block.stage not in scenarios or "scenario" not in block.indexes:
            continue
        shape = [len(index) for index in block.indexes.values()]
        hashed = pd.util.hash_array(np.array([block.name.partition("#")[0]], dtype=object))
        for (dim, index), at in zip(
            block.indexes.items(), np.unravel_index(block.cells, shape), strict=True
        ):
            if dim == "scenario":
                numbers = scenarios[block.stage].reindex(index, fill_value=-1)
                scenario[block.span] = numbers.to_numpy()[at]
                continue
            if dim == "time":
                step[block.span] = (steps.get_indexer(index) % (len(steps) + 1))[at]
            hashed = pd.util.hash_array(hashed + pd.util.hash_pandas_object(index).to_numpy()[at])
        labels[block.span] = hashed
    own = np.flatnonzero(scenario >= 0)
    cells = pd.DataFrame({"labels": labels[own], "step": step[own], "scenario": scenario[own]})
    # A plugin may use one name and one label twice. The second row then pairs with the second.
    cells["repeat"] = cells.groupby(["labels", "scenario"], sort=False).cumcount()
    kind = np.arange(count)
    kind[own] = count + cells.groupby(["labels", "step", "repeat"], sort=False).ngroup().to_numpy()
    return Places(scenario, step, kind)
