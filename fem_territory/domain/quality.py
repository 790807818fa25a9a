"""Figures that say how good a mesh is."""

import numpy as np

from fem_territory.domain.delaunay import ROUND_OFF, cotangents, twins
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.topology import boundary_loops

__all__ = ["quality"]


def quality(mesh: Mesh) -> dict[str, float]:
    """Counts, the lengths of the cells' sides and, in 2D, their angles.

    ``least_angle`` is in degrees. ``non_delaunay_share`` is that of the sides whose facing angles
    add up to over 180°, or 90° on the boundary: there the P1 Laplacian can make densities negative.
    The seams of barriers are no cells here, and their banks count as boundary.
    """
    whole, mesh = mesh, Mesh(mesh.points, mesh.cells[mesh.ground], mesh.midpoints)
    if mesh.dimension == 1:
        lengths, parts, holes, angles = mesh.cell_areas, len(whole.boundary) // 2, 0, {}
    else:
        cot, twin = cotangents(mesh).ravel(), twins(mesh)
        once = twin < np.arange(len(twin))
        ends = mesh.points[mesh.cells[:, [1, 2, 0]]] - mesh.points[mesh.cells[:, [2, 0, 1]]]
        lengths = np.linalg.norm(ends, axis=2).ravel()[once]
        parts, holes = map(len, boundary_loops(whole))
        weights = (cot + np.where(twin < 0, 0, cot[twin]))[once]
        angles = {
            "least_angle": float(np.degrees(np.arctan2(1, cot.max()))),
            "non_delaunay_share": float((weights < -ROUND_OFF).mean()),
        }
    return {
        "cells": len(mesh.cells),
        "parts": parts,
        "holes": holes,
        "smallest_size": float(lengths.min()),
        "median_size": float(np.median(lengths)),
        "largest_size": float(lengths.max()),
        **angles,
    }
