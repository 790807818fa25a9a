"""The parts of a mesh and the loops of its boundary."""

import numpy as np

from fem_territory.domain.mesh import Mesh, signed_area
from fem_territory.runtime.arrays import Floats, Indices


def boundary_sides(mesh: Mesh) -> Indices:
    """The two vertices of each row of `Mesh.boundary`, with the region on their left."""
    cell, facet = mesh.boundary.T
    return mesh.cells[cell[:, None], (facet[:, None] + [1, 2]) % 3]


def boundary_loops(mesh: Mesh) -> tuple[list[Indices], list[Indices]]:
    """The outer loops and the holes, largest first, each as rows of `Mesh.boundary`."""
    sides = boundary_sides(mesh)
    leaving: dict[int, list[int]] = {}
    for row, start in enumerate(sides[:, 0].tolist()):
        leaving.setdefault(start, []).append(row)
    loops = []
    for vertex in list(leaving):
        # A loop closes at the first vertex met twice, which parts loops that touch at a point.
        path: list[int] = []
        met: dict[int, int] = {}
        while leaving.get(vertex):
            met[vertex] = len(path)
            path.append(leaving[vertex].pop())
            vertex = int(sides[path[-1], 1])
            if vertex in met:
                loop, path = path[met[vertex] :], path[: met[vertex]]
                loops.append(np.sort(loop))
                for start in sides[loop, 0].tolist():
                    del met[start]
    ends = mesh.points[sides]
    areas = [signed_area(ends[loop[0], 0], ends[loop, 0], ends[loop, 1]).sum() for loop in loops]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    # A slit encloses nothing but round-off, and is neither a part nor a hole.
    order = [
        k
        for k in np.argsort(-np.abs(areas), kind="stable")
        if abs(areas[k]) > 1e-10 * lengths[loops[k]].sum() ** 2
    ]
    return [loops[k] for k in order if areas[k] > 0], [loops[k] for k in order if areas[k] < 0]


def loop_names(mesh: Mesh) -> dict[str, Indices]:
    """The edges that every 2D region has."""
    outer, holes = boundary_loops(mesh)
    edges = {"outer": np.sort(np.concatenate(outer))}
    if holes:
        edges["holes"] = np.sort(np.concatenate(holes))
    return edges | {f"hole_{index}": hole for index, hole in enumerate(holes)}


def winding_numbers(mesh: Mesh, xy: Floats) -> Indices:
    """How many times the mesh covers each point."""
    start, end = (mesh.points @ [1, 1j])[boundary_sides(mesh).T]
    turns = [np.angle((end - z) / (start - z)).sum() for z in xy @ [1, 1j]]
    return np.rint(np.array(turns) / (2 * np.pi)).astype(np.int64)
