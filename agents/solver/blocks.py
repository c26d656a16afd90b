"""Lagrangian decomposition: a long program falls into blocks once the few rows that join them are priced."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ...inputs.arrays import Floats, Integers
from .program import Program

_MOST_ROWS = 12
"""A column in more rows than these, as a peak is, is shared."""


class Blocks:
    """Each column belongs to the block whose seed is nearest, by way of the rows that columns share.

    Of a shared column every block has its own copy, which bears part of the cost.
    """

    def __init__(self, program: Program, seeds: Sequence[Integers]) -> None:
        from scipy.sparse.csgraph import dijkstra

        self._program = program
        entries, (height, width) = program.matrix.tocoo(), program.matrix.shape
        # A peak or a total touches all steps. It must not be a short way between them.
        lengths = np.bincount(entries.row)[entries.row] + np.bincount(entries.col)[entries.col]
        places = entries.col.astype(np.int32), (width + entries.row).astype(np.int32)
        graph = sparse.csr_array((lengths, places), shape=(width + height,) * 2)
        nearest = dijkstra(graph, False, np.concatenate(seeds), return_predecessors=True, min_only=True)[2][:width]
        of_seed = np.zeros(width, dtype=np.int64)
        for number, columns in enumerate(seeds):
            of_seed[columns] = number
        self._of_column = np.where(nearest >= 0, of_seed[nearest.clip(min=0)], 0)
        self._of_row, highest = np.full(height, len(seeds)), np.full(height, -1)
        self._shared = (np.diff(program.matrix.indptr) > _MOST_ROWS) & ~program.integer
        own = ~self._shared[entries.col]
        np.minimum.at(self._of_row, entries.row[own], self._of_column[entries.col[own]])
        np.maximum.at(highest, entries.row[own], self._of_column[entries.col[own]])
        self._joins = self._of_row < highest
        self._count = len(seeds)

    def priced(self, duals: Floats, evenly: bool) -> Iterator[tuple[Integers, Program]]:
        """Each block's columns and program. At any duals, their least costs add up to a lower bound.

        The cost of a shared column is split as the duals say, or `evenly` among its rows.
        """
        whole = self._program
        level = np.where(duals > 0, whole.row_lower, whole.row_upper)
        priced = self._joins & np.isfinite(level)
        cost = whole.cost - np.where(priced, duals, 0.0) @ whole.matrix
        offset = whole.offset + float(duals[priced] @ level[priced])
        parts = self._split(cost[self._shared], duals, evenly)
        for number in range(self._count):
            cost[self._shared] = parts[number]
            columns = np.flatnonzero((self._of_column == number) | self._shared)
            rows = np.flatnonzero((self._of_row == number) & ~self._joins)
            matrix = sparse.csc_array(whole.matrix[:, columns][rows])
            bounds = whole.row_lower[rows], whole.row_upper[rows], whole.lower[columns], whole.upper[columns]
            yield columns, Program(cost[columns], offset / self._count, matrix, *bounds, whole.integer[columns])

    def _split(self, cost: Floats, duals: Floats, evenly: bool) -> Floats:
        """Blocks by shared columns: parts that add up to each column's cost."""
        matrix = self._program.matrix[:, self._shared]
        inside = (self._of_row == np.arange(self._count)[:, None]) & ~self._joins
        parts = np.zeros((self._count, len(cost))) if evenly else (inside * duals) @ matrix
        rows = inside @ (matrix != 0).astype(float) + 1e-9
        split: Floats = parts + (cost - parts.sum(axis=0)) * rows / rows.sum(axis=0)
        return split
