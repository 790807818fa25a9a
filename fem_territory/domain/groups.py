"""The physical groups of Gmsh's current model, as named edges and subregions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.runtime.arrays import Indices

type Names = Mapping[tuple[int | None, int], str]
"""By dimension and number. A dimension of None stands for any."""

PERIODIC = (
    "{} declares periodic edges, but they are not joined: "
    "no animal leaves by one and comes back by the other."
)


def listed(items: Iterable[object]) -> str:
    words = list(dict.fromkeys(map(str, items)))
    return ", ".join(words[:8]) + (f" and {len(words) - 8:,} more" if len(words) > 8 else "")


def numbered(noun: str, items: Sequence[object]) -> str:
    return f"{noun}{'s' * (len(items) > 1)} {listed(items)}"


def has_cells(gmsh: Any, surface: int) -> bool:
    return len(gmsh.model.mesh.getElementTypes(2, surface)) > 0


def named_parts(
    gmsh: Any,
    mesh: Mesh,
    tags: Indices,
    cells: Mapping[int, Indices],
    names: Names | None,
    file: str,
    notes: list[str],
) -> tuple[dict[str, Indices], dict[str, Indices]]:
    """The edges and the subregions, with notes on the groups that are neither.

    Args:
        tags: Gmsh's number for each vertex.
        cells: the cells of each surface.
        names: those of the groups, if Gmsh does not hold them.
    """
    points, curves, surfaces = (_groups(gmsh, dim, names, file, notes) for dim in range(3))
    rim = {frozenset(pair): row for row, pair in enumerate(tags[mesh.boundary_vertices].tolist())}
    edges, subregions, inner = {}, {}, []
    for name, entities in curves.items():
        sides = _sides(gmsh, entities)
        if rows := sorted(rim[side] for side in sides if side in rim):
            edges[name] = np.array(rows)
        if len(rows) < len(sides):
            inner.append(f"part of {name!r}" if rows else repr(name))
        elif not sides:
            inner.append(repr(name))
    for name, entities in surfaces.items():
        if found := [cells[entity] for entity in entities if entity in cells]:
            subregions[name] = np.unique(np.concatenate(found))
    if inner:
        notes.append(
            f"Physical curves of {file} that are not on the edge of the region are not used, "
            f"and are no barrier: {listed(inner)}."
        )
    if points:
        notes.append(f"Physical points of {file} are not used: {listed(map(repr, points))}.")
    declared = [*surfaces, *(names or {}).values()]
    if empty := [name for name in declared if name and name not in {*points, *curves, *subregions}]:
        notes.append(
            f"Physical groups of {file} that hold no element are not used: "
            f"{listed(map(repr, empty))}."
            + " Format 2.2 loses them under Mesh.SaveAll."
            * (not surfaces and not curves)
        )
    return edges, subregions


def _groups(
    gmsh: Any, dimension: int, names: Names | None, file: str, notes: list[str]
) -> dict[str, list[int]]:
    """The entities of each physical group. One without a name goes by its number."""
    groups: dict[str, list[int]] = {}
    named: dict[str, bool] = {}
    for _, tag in gmsh.model.getPhysicalGroups(dimension):
        if names is None:
            name = gmsh.model.getPhysicalName(dimension, tag).strip()
        else:
            name = names.get((dimension, tag), names.get((None, tag)))
        entities = gmsh.model.getEntitiesForPhysicalGroup(dimension, tag)
        label = name or str(tag)
        if named.setdefault(label, bool(name)) != bool(name):
            notes.append(
                f"The physical groups of {file} with the name {label!r} and with the number "
                f"{label} are taken as one; give the second a name to part them."
            )
        groups.setdefault(label, []).extend(entities)
    return groups


def _sides(gmsh: Any, curves: list[int]) -> set[frozenset[int]]:
    sides: set[frozenset[int]] = set()
    for curve in curves:
        for _, lines, nodes in zip(*gmsh.model.mesh.getElements(1, curve), strict=True):
            sides.update(map(frozenset, nodes.reshape(len(lines), -1)[:, :2].tolist()))
    return sides
