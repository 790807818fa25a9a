"""Fields on a mesh, sampled at the centres of square pixels."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fem_territory.domain.mesh import Nodes, signed_area
from fem_territory.runtime.arrays import Floats

_BATCH = 200_000


@dataclass(frozen=True)
class Grid:
    """Square pixels in rows that run from the top down, as in images and rasters."""

    left: float
    top: float
    step: float
    rows: int
    columns: int

    @classmethod
    def covering(cls, points: Floats, pixels: int) -> Self:
        """The grid over the points that has so many pixels along its longer side."""
        low, high = points.min(axis=0), points.max(axis=0)
        step = float((high - low).max() / pixels)
        columns, rows = np.maximum(np.ceil((high - low) / step - 1e-6), 1).astype(int).tolist()
        return cls(float(low[0]), float(high[1]), step, rows, columns)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom, top."""
        width, height = self.columns * self.step, self.rows * self.step
        return self.left, self.left + width, self.top - height, self.top

    def to_pixels(self, points: Floats) -> Floats:
        """Columns and rows, counted from the top left corner."""
        return (points - [self.left, self.top]) / [self.step, -self.step]


class Sampler:
    """Linear interpolation from nodes to a grid, set up once for any number of fields."""

    def __init__(self, nodes: Nodes, grid: Grid) -> None:
        self.grid = grid
        points, cells = grid.to_pixels(nodes.points) - 0.5, nodes.linear_cells
        corners = np.zeros((grid.rows * grid.columns, 3), dtype=np.int32)
        shares = np.full(corners.shape, np.nan)
        for start in range(0, len(cells), _BATCH):
            batch = cells[start : start + _BATCH]
            a, b, c = (points[column] for column in batch.T)
            low = np.maximum(np.ceil(np.minimum(np.minimum(a, b), c) - 1e-9), 0).astype(int)
            high = np.floor(np.maximum(np.maximum(a, b), c) + 1e-9).astype(int)
            size = np.maximum(np.minimum(high, [grid.columns - 1, grid.rows - 1]) - low + 1, 0)
            # Try each pixel in the box round each cell, a bounded number at a time.
            counts = size[:, 0] * size[:, 1]
            ends = np.cumsum(counts)
            for first in range(0, ends[-1], _BATCH):
                trial = np.arange(first, min(first + _BATCH, ends[-1]))
                cell = np.searchsorted(ends, trial, side="right")
                row, column = np.divmod(trial - (ends - counts)[cell], size[cell, 0])
                pixel = low[cell] + np.column_stack([column, row])
                p, q, r = a[cell], b[cell], c[cell]
                parts = [(pixel, q, r), (p, pixel, r), (p, q, pixel)]
                share = np.column_stack([signed_area(*part) for part in parts])
                share /= signed_area(p, q, r)[:, None]
                inside = (share > -1e-9).all(axis=1)
                place = pixel[inside] @ [1, grid.columns]
                corners[place], shares[place] = batch[cell[inside]], share[inside].clip(0)
        self._corners, self._shares = corners, shares

    def __call__(self, values: Floats) -> Floats:
        """An image of values at the nodes, with NaN outside the region."""
        image = np.einsum("pk,pk->p", values[self._corners], self._shares)
        return image.reshape(self.grid.rows, self.grid.columns)
