"""From the ``[domain]`` table to a mesh."""

import math

import numpy as np

from fem_territory.domain.mesh import Mesh, signed_area
from fem_territory.errors import InputError
from fem_territory.scenario.domain import Domain

__all__ = ["build_mesh"]


def build_mesh(domain: Domain, *, curved: bool | None = None) -> Mesh:
    """Mesh a region, before ``domain.scale`` is applied."""
    if domain.interval is not None:
        left, right = domain.interval
        half = math.ceil((right - left) / (domain.mesh_size or (right - left) / 400) / 2 - 1e-6)
        x = (left + right) / 2 + (right - left) / 2 * (np.arange(-half, half + 1) / half)
        cells = np.arange(2 * half)[:, None] + np.arange(2)
        edges = {"left": np.array([0]), "right": np.array([1])}
        return Mesh(x[:, None], cells, edges=edges, facts={"mesh_size": float(x[1] - x[0])})
    if domain.file is not None:
        raise InputError("domain.file: files cannot be meshed yet; give a polygon")
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        geo = gmsh.model.geo
        if domain.disk is not None:
            area = math.pi * domain.disk**2
            size = domain.mesh_size or math.sqrt(area / 8660)
            count = max(8, math.ceil(2 * math.pi * domain.disk / size))
            angles = 2 * math.pi * np.arange(count) / count
            outer = domain.disk * np.column_stack([np.cos(angles), np.sin(angles)])
        else:
            w, h = domain.rectangle or (0, 0)
            outer = np.array(domain.polygon or [(0, 0), (w, 0), (w, h), (0, h)])
            area = abs(signed_area(outer[0], outer, np.roll(outer, -1, 0)).sum())
            size = domain.mesh_size or math.sqrt(area / 8660)
        loops = []
        for ring in [outer, *map(np.array, domain.holes)]:
            tags = [geo.addPoint(x, y, 0, size) for x, y in ring]
            lines = [geo.addLine(a, b) for a, b in zip(tags, tags[1:] + tags[:1], strict=True)]
            for line, step in zip(lines, np.roll(ring, -1, 0) - ring, strict=True):
                geo.mesh.setTransfiniteCurve(line, 1 + math.ceil(np.hypot(*step) / size - 1e-6))
            loops.append(geo.addCurveLoop(lines))
        geo.addPlaneSurface(loops)
        geo.synchronize()
        gmsh.model.mesh.generate(2)
        tags, xyz, _ = gmsh.model.mesh.getNodes()
        points = xyz.reshape(-1, 3)[np.argsort(tags), :2]
        cells = gmsh.model.mesh.getElementsByType(2)[1].reshape(-1, 3).astype(np.int64) - 1
    finally:
        gmsh.finalize()
    clockwise = signed_area(*points[cells.T]) < 0
    cells[clockwise] = cells[clockwise, ::-1]
    plain = Mesh(points, cells)
    midpoints = None
    if domain.disk is not None and (domain.degree == 2 if curved is None else curved):
        midpoints = points[cells[:, [[1, 2], [0, 2], [0, 1]]]].mean(axis=2)
        rim = tuple(plain.boundary.T)
        midpoints[rim] *= domain.disk / np.linalg.norm(midpoints[rim], axis=1)[:, None]
    edges = {"outer": np.arange(len(plain.boundary))}
    return Mesh(points, cells, midpoints, edges, facts={"mesh_size": size})
