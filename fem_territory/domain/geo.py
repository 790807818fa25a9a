"""Meshes of .geo files, which are programs in Gmsh's own language."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.domain.elements import model_mesh
from fem_territory.domain.geo_loops import check_crossings, has_stray_loop
from fem_territory.domain.geo_script import STRING, Script, with_new_macros
from fem_territory.domain.geo_steps import (
    MESHING,
    on_a_mesh,
    step_notes,
    steps_met,
    with_steps,
    without_compounds,
)
from fem_territory.domain.groups import PERIODIC, has_cells, listed, numbered
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.session import gmsh_session, set_options
from fem_territory.domain.sizes import Sizes, check_nodes, choose_sizes, vertex_count
from fem_territory.domain.topology import winding_numbers
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.domain import Domain

_UNSET = 1e22  # Gmsh's size where none is given.
_ALWAYS = {"General.NumThreads": 1, "Mesh.MaxNumThreads2D": 1, "Mesh.ElementOrder": 1}
_PLAIN = {
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeMax": _UNSET,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.RecombineAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
    "Mesh.Algorithm": 6,
    "Mesh.Smoothing": 3,
}


def mesh_script(script: Script, name: str, domain: Domain, curved: bool) -> Mesh:
    """Mesh a script roughly to learn its size, and then as asked. Call it through `apart`."""
    script = without_compounds(script, name)
    with gmsh_session({}) as gmsh:
        notes = script.notes + _run_for_warnings(gmsh, script, name)
        surfaces, steps = _surfaces(gmsh, name), steps_met(gmsh)
        notes += _unused(gmsh, surfaces, name, 1 + curved)
        acting = on_a_mesh(steps)
        # These say that the file has a mesh of its own in mind, even if it gives no size.
        shaped = bool(
            {"RefineMesh", "TransformMesh"} & {*acting}
            or re.search(r"\b(Transfinite|Layers)\b", re.sub(STRING, " ", script.text))
            or gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
        )
        rough, own_size = _survey(gmsh, surfaces, name)
        # A rough shore may cut off a lake beside it, so the true mesh decides.
        doubtful = [surface for surface in surfaces if has_stray_loop(gmsh, surface)]
    if "TransformMesh" in acting and (domain.mesh_size is not None or domain.refine):
        raise InputError(
            f"domain.file: {name} has TransformMesh, so mesh_size and refine cannot apply; "
            "leave them out, or transform the geometry instead"
        )
    sides = rough.points[rough.boundary_vertices]
    perimeter = float(np.linalg.norm(sides[:, 1] - sides[:, 0], axis=1).sum())
    own = domain.mesh_size is None and (own_size < math.inf or shaped)

    def distance(point: Any) -> float:
        if winding_numbers(rough, np.array([point]))[0]:
            return 0.0
        return float(np.linalg.norm(sides - point, axis=2).min())

    def edges() -> dict[str, Floats]:
        return {edge: sides[rows] for edge, rows in rough.edges.items()}

    vertices = vertex_count(rough.area, perimeter, own_size) if own else None
    sizes = choose_sizes(domain, rough.area, perimeter, edges, distance, vertices)
    notes += step_notes(steps, own, name)
    if own and "RefineMesh" in acting:
        with gmsh_session({}) as gmsh:
            _mesh_as_written(gmsh, script, surfaces, sizes, ["Mesh"])
            nodes = gmsh.option.getNumber("Mesh.NbTriangles") / 2
            nodes += gmsh.option.getNumber("Mesh.NbQuadrangles")
        nodes *= 4.0 ** min(acting.count("RefineMesh"), 99) * domain.degree**2
        check_nodes(nodes, "domain.file", "use RefineMesh fewer times")
    with gmsh_session({}) as gmsh:
        if not (own and {*acting} & {*MESHING}):
            _mesh_once(gmsh, script, sizes, own)
        elif not _mesh_as_written(gmsh, script, surfaces, sizes, MESHING):
            notes.append(
                f"{name} ends with a surface that has no cells, so it was meshed again, which "
                f"may undo {acting[-1]}; draw everything before Mesh 2."
            )
        if stray := [surface for surface in doubtful if has_stray_loop(gmsh, surface)]:
            raise InputError(
                f"domain.file: surface {stray[0]} of {name} has a hole that lies outside it; move "
                "that Curve Loop, give it a Plane Surface of its own, or mesh the shore more finely"
            )
        if curved:
            gmsh.option.setNumber("Mesh.SecondOrderLinear", "TransformMesh" in acting)
            gmsh.model.mesh.setOrder(2)
        if "Coherence" in acting:  # Last, since Gmsh cannot curve the cells afterwards.
            gmsh.model.mesh.removeDuplicateNodes()
        mesh = model_mesh(gmsh, name, surfaces, notes, flip=True)
    return mesh if own else replace(mesh, facts={"mesh_size": sizes.coarsest})


def _run(gmsh: Any, script: Script, steps: Collection[str] = ()) -> None:
    file = Path("region.geo")
    file.write_text(with_steps(with_new_macros(script.text), steps), encoding="utf-8")
    gmsh.merge(str(file))


def _run_for_warnings(gmsh: Any, script: Script, name: str) -> list[str]:
    """A mistyped number, as in a physical group, is only a warning to Gmsh."""
    gmsh.logger.start()
    try:
        _run(gmsh, script)
        found = re.findall(r"(?im)^Warning.*?(unknown \w+ -?\d+)", "\n".join(gmsh.logger.get()))
    finally:
        gmsh.logger.stop()
    return [f"Skipped what {name} names but does not draw: {listed(found)}."] if found else []


def _surfaces(gmsh: Any, name: str) -> list[int]:
    """Those that Gmsh would save: the physical ones, if there are any."""
    if gmsh.model.getEntities(3):
        raise InputError(f"domain.file: {name} draws a 3D volume; give a flat 2D region")
    if gmsh.option.getNumber("Mesh.ScalingFactor") != 1:
        raise InputError(f"domain.file: {name} sets Mesh.ScalingFactor; use domain.scale instead")
    groups = [] if gmsh.option.getNumber("Mesh.SaveAll") else gmsh.model.getPhysicalGroups(2)
    surfaces = {tag for group in groups for tag in gmsh.model.getEntitiesForPhysicalGroup(*group)}
    surfaces = surfaces or {tag for _, tag in gmsh.model.getEntities(2)}
    if not surfaces:
        raise InputError(f"domain.file: {name} draws no surface; add a Plane Surface")
    return sorted(surfaces)


def _unused(gmsh: Any, surfaces: list[int], name: str, order: int) -> list[str]:
    """Notes on what the script draws or asks for to no effect."""
    model, notes = gmsh.model, []
    drawn = [tag for _, tag in model.getEntities(2)]
    if others := sorted({*drawn} - {*surfaces}):
        notes.append(
            f"Left out {numbered('surface', others)} of {name}: "
            "as in Gmsh, only those in a Physical Surface are meshed."
        )
    curves = [tag for _, tag in model.getEntities(1)]
    embedded = {entity for tag in drawn for entity in model.mesh.getEmbedded(2, tag)}
    loose = [c for c in curves if not len(model.getAdjacencies(1, c)[0]) and (1, c) not in embedded]
    if loose:
        notes.append(
            f"Left out {numbered('curve', loose)} of {name}: "
            "a curve counts only in the Curve Loop of a surface."
        )
    if list(model.mesh.getPeriodic(1, curves)) != curves:
        notes.append(PERIODIC.format(name))
    if (asked := int(gmsh.option.getNumber("Mesh.ElementOrder"))) > order:
        notes.append(
            f"{name} asks for elements of order {asked}, but domain.degree decides, and is {order}."
        )
    return notes


def _forget_sizes(gmsh: Any) -> None:
    gmsh.model.mesh.clear()
    gmsh.model.mesh.removeConstraints()
    set_options(gmsh, _PLAIN)


def _survey(gmsh: Any, surfaces: list[int], name: str) -> tuple[Mesh, float]:
    """A rough mesh, and about the mean size that the script asks for (infinite if none)."""
    option = gmsh.option.getNumber
    least, most, factor = (option(f"Mesh.MeshSize{word}") for word in ("Min", "Max", "Factor"))
    at_points = max(gmsh.model.mesh.getSizes(gmsh.model.getEntities(0)), default=0)
    if at_points > 0 and option("Mesh.MeshSizeFromPoints"):
        most = min(most, at_points)
    _forget_sizes(gmsh)
    set_options(gmsh, _ALWAYS)
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    size = float(np.linalg.norm(box[1] - box[0])) / 25
    asked = []

    def record(dimension: int, _: int, x: float, y: float, z: float, of_fields: float) -> float:
        if dimension == 2:
            asked.append(max(least, min(most, of_fields), 1e-30))
        return size / 8 if dimension < 2 else size

    gmsh.model.mesh.setSizeCallback(record)
    gmsh.model.mesh.generate(1)
    check_crossings(gmsh, name)
    gmsh.model.mesh.generate(2)
    mean = float(np.mean(np.array(asked or [most]) ** -2.0) ** -0.5)
    rough = model_mesh(gmsh, name, surfaces, [])
    if mean < 25 * size:
        return rough, factor * mean
    # Without sizes, Gmsh takes a tenth of the diagonal.
    return rough, math.inf if factor == 1 else factor * 2.5 * size


def _mesh_once(gmsh: Any, script: Script, sizes: Sizes, own: bool) -> None:
    _run(gmsh, script)
    set_options(gmsh, _ALWAYS)
    if not own:
        _forget_sizes(gmsh)
        for field in gmsh.model.mesh.field.list():
            gmsh.model.mesh.field.remove(field)
        gmsh.option.setNumber("Mesh.MeshSizeMax", sizes.coarsest)
    _refine_spots(gmsh, sizes)
    gmsh.model.mesh.generate(2)


def _mesh_as_written(
    gmsh: Any, script: Script, surfaces: list[int], sizes: Sizes, steps: Collection[str]
) -> bool:
    """Let the script make its own mesh, and say whether it did. If not, finish it as Gmsh would."""
    _refine_spots(gmsh, sizes)
    _run(gmsh, script, steps)
    if not (finished := all(has_cells(gmsh, surface) for surface in surfaces)):
        set_options(gmsh, _ALWAYS)
        gmsh.model.mesh.generate(2)
    return finished


def _refine_spots(gmsh: Any, sizes: Sizes) -> None:
    if sizes.spots:
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-5)  # Far fewer calls to Python.
        gmsh.model.mesh.setSizeCallback(
            lambda _, __, x, y, z, otherwise: min(otherwise, sizes.at(x, y))
        )
