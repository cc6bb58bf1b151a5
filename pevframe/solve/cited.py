"""The rows of a matrix that come from an option of the study, and what to say of each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pevframe.axes.places import describe
from pevframe.case import Resource
from pevframe.model import Expression, Matrix, Model, Rows
from pevframe.model.citation import Citation
from pevframe.model.matrix import Block
from pevframe.solve.session import rows_of


def block_of(blocks: Mapping[str, Block], position: int) -> Block:
    """The family that a row or column belongs to."""
    return next(each for each in blocks.values() if each.start <= position < each.span.stop)


class CitedMatrix:
    """`matrix` has each cited bound of a variable as a row, so that it can be given a slack."""

    def __init__(self, matrix: Matrix, model: Model) -> None:
        self.matrix, self._model = matrix, model
        self._citations: dict[str, Citation] = {}
        for each in model.declared.citations:
            if isinstance(each.limit, Rows) and each.limit.name in matrix.rows:
                self._citations[each.limit.name] = each
            elif isinstance(each.limit, Expression):
                self._turn_bound_into_rows(each, each.limit)
        self.is_cited = rows_of(self.matrix, self._citations)

    def sentence(self, row: int, missed: float, falls_short: bool) -> str:
        """The option behind a row, its value and how far it is missed. Empty if there is none."""
        block = block_of(self.matrix.rows, row)
        cell = block.cells[row - block.start]
        positions = np.unravel_index(cell, [len(each) for each in block.indexes.values()])
        labels = zip(block.indexes.items(), positions, strict=True)
        place = {dim: index[at] for (dim, index), at in labels}
        where = describe(block.indexes, cell, self._model.case.time)
        where = " ".join(filter(None, [where, block.stage and f"in {block.stage}"]))
        where = f" ({where})" if where else ""
        if block.name in self._citations:
            citation = self._citations[block.name]
            key, value, amount = citation.words(place, missed)
            ending = citation.ending(place, missed)
            return f"{key} is {value}{where}, and is missed by {amount}{ending}"
        stage = self._model.stages.get(block.stage, self._model.schedule)
        if block.name != stage.balance.name:
            return ""
        demand = self._demand(block.stage, place) or "The demand"
        if falls_short:
            return f"{demand}{where} is missed by {missed:.6g} MW."
        return f"{demand}{where} is {missed:.6g} MW less than what must be produced."

    def _demand(self, stage: str, place: dict[str, Any]) -> str:
        """The options that set the demand at a bus and time, each with its MW."""
        parts = []
        for each in self._model.declared.citations:
            if isinstance(each.limit, Resource) and each.stage == stage:
                there = self._model.case.balanced_at(each.limit) == place["bus"]
                if there.any():
                    total = replace(each, value=(each.value * there).sum(each.limit.dim))
                    key, value, _ = total.words(place, 0.0)
                    parts.append(f"{key} of {value}")
        return " with ".join(parts)

    def _turn_bound_into_rows(self, citation: Citation, variable: Expression) -> None:
        matrix, (terms, _) = self.matrix, variable.sparse_form()
        column_of = np.full(max(terms.shape[1], matrix.labels.max(initial=0) + 1), -1)
        column_of[matrix.labels[matrix.labels >= 0]] = np.flatnonzero(matrix.labels >= 0)
        cells, columns = np.flatnonzero(np.diff(terms.indptr)), column_of[terms.indices]
        bounds = getattr(matrix, citation.side).copy()
        limited = (columns >= 0) & np.isfinite(bounds[columns])
        cells, columns = cells[limited], columns[limited]
        if not len(cells):
            return
        owner = block_of(matrix.columns, columns[0])
        rule, at, stage = owner.name.partition("#")[0].partition("@")
        name = f"{rule}_{citation.side}_limit{at}{stage}#{len(self._citations)}"
        block = Block(name, variable.axes, cells, len(matrix.row_lower))
        endless = np.full(len(cells), np.inf if citation.side == "upper" else -np.inf)
        limits, bounds[columns] = bounds[columns], endless
        sides = (-endless, limits) if citation.side == "upper" else (limits, -endless)
        matrix = matrix.with_rows(sparse.eye_array(len(bounds), format="csr")[columns], *sides)
        changed: dict[str, Any] = {citation.side: bounds, "rows": {**matrix.rows, name: block}}
        self.matrix, self._citations[name] = replace(matrix, **changed), citation
