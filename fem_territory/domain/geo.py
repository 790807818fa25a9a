"""Meshes of .geo files, which are programs in Gmsh's own language."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.domain.elements import model_mesh
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.session import gmsh_session, set_options
from fem_territory.domain.sizes import Sizes, choose_sizes, vertex_count
from fem_territory.domain.topology import winding_numbers
from fem_territory.errors import InputError
from fem_territory.model import Floats
from fem_territory.scenario.domain import Domain
from fem_territory.text import read_text

_STRING = r""""[^"]{0,250}"|'[^']{0,250}'"""  # Gmsh reads the end of a longer one as code.
_INCLUDE = r'\bInclude\s*"([^"\n]+)"\s*;'
# What starts a program, writes a file, or reads one that might do either.
_REFUSED = re.compile(
    r"(?<![A-Za-z_])((?:NonBlocking)?System(?:Call)?|OnelabRun|ExternalProcess|CommandLine|Solver"
    r"|Plugin|Include|Merge(?:WithBoundingBox)?|ShapeFromFile|Save|Print|SetName|NewModel"
    r"|DeleteFile|RenameFile|CreateDir|SendToServer|\w+FileName|Exit|Abort|Sleep)\b"
    r"""|\b(Printf)\b[^;]*\)\s*>|["']"""
)
# Scripts often end by meshing and saving, which is done here instead.
_SKIPPED = re.compile(
    rf"{_STRING}|\b(Mesh\s+\d|Save\s+(?:{_STRING}|[^;\n\"'])+|Exit|Coherence\s+Mesh)\s*;"
)
_UNSET = 1e22  # Gmsh's size where none is given.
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


def script_of(path: Path, including: tuple[Path, ...] = ()) -> str:
    """The text for Gmsh, with included files put in place and nothing that acts on the machine."""
    if path in including:
        raise InputError(f"{path.name} includes itself; remove that line")

    def line_ends(text: str) -> str:
        return " " + "\n" * text.count("\n")

    # Comments go before the code page is judged, since it cannot matter in them.
    text = re.sub(
        rf"({_STRING})|//[^\n]*|/\*.*?\*/",
        lambda match: match[1] or line_ends(match[0]),
        _text_of(path),
        flags=re.S,
    )
    text = _SKIPPED.sub(lambda match: line_ends(match[0]) if match[1] else match[0], text)
    text = text.replace("\xa0", " ")
    bare = re.sub(rf"{_STRING}|{_INCLUDE}", lambda match: line_ends(match[0]), text)
    if found := _REFUSED.search(bare):
        where = f"{path.name}, line {bare.count('\n', 0, found.start()) + 1}"
        if word := found[1] or found[2]:
            raise InputError(
                f"{where}: {word} is refused, as a region has no need to run programs or use other "
                "files; remove it, or mesh the file in Gmsh and give the .msh"
            )
        raise InputError(f"{where}: a quotation mark is not closed; correct that line")

    def included(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        script = script_of((path.parent / match[1]).resolve(), (*including, path))
        return script.replace("\n", " ")  # So that Gmsh's line numbers are those of this file.

    return re.sub(rf"{_STRING}|{_INCLUDE}", included, text) + "\n"


def _text_of(path: Path) -> str:
    try:
        return read_text(path)
    except InputError as error:
        if "code page" not in str(error):
            raise
        return read_text(path, "latin-1")


def mesh_script(script: str, name: str, domain: Domain, curved: bool) -> Mesh:
    """Mesh a script roughly to learn its size, and then as asked. Call it through `apart`."""
    file = Path("region.geo")
    file.write_text(script, encoding="utf-8")
    with gmsh_session({}) as gmsh:
        surfaces = _open(gmsh, file, name)
        rough, own_size = _survey(gmsh, surfaces, name)
    sides = rough.points[rough.boundary_vertices]
    perimeter = float(np.linalg.norm(sides[:, 1] - sides[:, 0], axis=1).sum())
    own = domain.mesh_size is None and (
        own_size < math.inf or bool(re.search(r"\b(Transfinite|Layers)\b", script))
    )

    def distance(point: Any) -> float:
        if winding_numbers(rough, np.array([point]))[0]:
            return 0.0
        return float(np.linalg.norm(sides - point, axis=2).min())

    def edges() -> dict[str, Floats]:
        return {edge: sides[rows] for edge, rows in rough.edges.items()}

    vertices = vertex_count(rough.area, perimeter, own_size) if own else None
    sizes = choose_sizes(domain, rough.area, perimeter, edges, distance, vertices)
    with gmsh_session({}) as gmsh:
        _open(gmsh, file, name)
        if not own:
            _forget_sizes(gmsh)
            for field in gmsh.model.mesh.field.list():
                gmsh.model.mesh.field.remove(field)
            gmsh.option.setNumber("Mesh.MeshSizeMax", sizes.coarsest)
        _generate(gmsh, sizes, curved)
        mesh = model_mesh(gmsh, name, surfaces=surfaces, flip=True)
    return mesh if own else replace(mesh, facts={"mesh_size": sizes.coarsest})


def _open(gmsh: Any, file: Path, name: str) -> list[int]:
    """Run the script, and give its surfaces: as in Gmsh, the physical ones if there are any."""
    gmsh.merge(str(file))
    if gmsh.model.getEntities(3):
        raise InputError(f"domain.file: {name} draws a 3D volume; give a flat 2D region")
    if gmsh.option.getNumber("Mesh.ScalingFactor") != 1:
        raise InputError(f"domain.file: {name} sets Mesh.ScalingFactor; use domain.scale instead")
    groups = gmsh.model.getPhysicalGroups(2)
    surfaces = {tag for group in groups for tag in gmsh.model.getEntitiesForPhysicalGroup(*group)}
    surfaces = surfaces or {tag for _, tag in gmsh.model.getEntities(2)}
    if not surfaces:
        raise InputError(f"domain.file: {name} draws no surface; add a Plane Surface")
    set_options(gmsh, {"General.NumThreads": 1, "Mesh.MaxNumThreads2D": 1, "Mesh.ElementOrder": 1})
    return sorted(surfaces)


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
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    size = float(np.linalg.norm(box[1] - box[0])) / 25
    asked = []

    def record(dimension: int, _: int, x: float, y: float, z: float, of_fields: float) -> float:
        if dimension == 2:
            asked.append(max(least, min(most, of_fields), 1e-30))
        return size / 8 if dimension < 2 else size

    gmsh.model.mesh.setSizeCallback(record)
    gmsh.model.mesh.generate(2)
    mean = float(np.mean(np.array(asked or [most]) ** -2.0) ** -0.5)
    rough = model_mesh(gmsh, name, surfaces=surfaces)
    return rough, factor * mean if mean < 25 * size else math.inf


def _generate(gmsh: Any, sizes: Sizes, curved: bool) -> None:
    if sizes.spots:
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-5)  # Far fewer calls to Python.
        gmsh.model.mesh.setSizeCallback(
            lambda _, __, x, y, z, otherwise: min(otherwise, sizes.at(x, y))
        )
    gmsh.model.mesh.generate(2)
    if curved:
        gmsh.option.setNumber("Mesh.SecondOrderLinear", 0)
        gmsh.model.mesh.setOrder(2)
