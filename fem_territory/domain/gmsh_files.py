"""Meshes from Gmsh's own files, .geo and .msh."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.domain.apart import apart
from fem_territory.domain.elements import anticlockwise
from fem_territory.domain.geo import mesh_script
from fem_territory.domain.geo_script import Script, script_of
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.msh import msh_content, read_msh
from fem_territory.domain.outline import subregion_shapes, with_subregions
from fem_territory.domain.plane import is_none, local_plane, transform
from fem_territory.domain.quality import quality
from fem_territory.domain.session import is_gmsh_error
from fem_territory.domain.sizes import check_nodes
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.domain import Domain


def mesh_gmsh_file(domain: Domain, file: Path, curved: bool) -> Mesh:
    is_script = file.suffix.lower() == ".geo"
    try:
        content = script_of(file) if is_script else msh_content(file)
    except InputError as error:
        raise InputError(f"domain.file: {error}") from None
    crash = InputError(f"domain.file: Gmsh crashed on {file.name}; check that it opens in Gmsh")
    if is_script:
        mesh = apart(crash, _explained, mesh_script, content, file.name, domain, curved)
    else:
        mesh = apart(crash, _explained, read_msh, content, file.name)
    check_nodes(len(mesh.points) * domain.degree**2, "domain.file", "give a coarser mesh")
    notes = list(mesh.notes)
    if domain.mesh_size is not None and not is_script:
        notes.append(f"domain.mesh_size is not used, since {file.name} is a mesh already.")
    if not is_none(domain.crs):
        mesh = _on_map(mesh, str(domain.crs))
    if mesh.midpoints is not None and not curved:
        area, mesh = mesh.area, replace(mesh, midpoints=None)
        if abs(change := mesh.area / area - 1) > 1e-6:
            notes.append(
                f"Straightened the curved sides, which changed the area by {100 * change:+.2g}%; "
                "degree = 2 keeps them."
            )
    figures = quality(mesh)
    if figures["non_delaunay_share"] > 0.01:
        notes.append(
            f"{figures['non_delaunay_share']:.0%} of the sides of {file.name} are not Delaunay, "
            "which costs accuracy where densities are steep."
        )
    shapes = subregion_shapes(domain, mesh.crs, notes)
    facts = {"mesh_size": figures["median_size"], **mesh.facts}
    return with_subregions(replace(mesh, notes=tuple(notes), facts=facts), shapes)


def _explained(read: Callable[..., Mesh], content: Any, name: str, *rest: Any) -> Mesh:
    """Gmsh's errors as one line that names the user's file, and not the copy."""
    try:
        return read(content, name, *rest)
    except MemoryError:
        raise InputError(f"domain.file: {name} needs more memory; give a coarser mesh") from None
    except Exception as error:
        if not is_gmsh_error(error) and not isinstance(error, UnicodeError):
            raise
        places = dict(enumerate(content.places, 1)) if isinstance(content, Script) else {}
        cause = re.sub(
            r"'?(?:\./)?region\.(?:geo|msh)'?(?:, line (\d+))?",
            lambda match: places.get(int(match[1] or 0), name),
            str(error) or "it is damaged, or too large for the memory",
        )
        cause = "".join(filter(str.isprintable, " ".join(cause.split())))[:200]
        raise InputError(
            f"domain.file: Gmsh cannot use {name} ({cause}); correct it, or save it again"
        ) from None


def _on_map(mesh: Mesh, crs: str) -> Mesh:
    plane = local_plane(mesh.points, crs, "domain.crs")

    def moved(xy: Any) -> Any:
        return transform(xy, crs, plane, "domain.crs").reshape(xy.shape)

    midpoints = None if mesh.midpoints is None else moved(mesh.midpoints)
    placed = replace(
        mesh, points=moved(mesh.points), midpoints=midpoints, crs=plane, source_crs=crs
    )
    if not np.array_equal(anticlockwise(placed).cells, mesh.cells):
        raise InputError(
            "domain.crs: turns cells of the mesh over; check it, and put longitude or easting first"
        )
    return placed
