"""Meshes from Gmsh's own files, .geo and .msh."""

import contextlib
import re
import resource
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.domain.apart import apart
from fem_territory.domain.elements import anticlockwise, model_mesh
from fem_territory.domain.geo import mesh_script, script_of
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.outline import subregion_shapes, with_subregions
from fem_territory.domain.plane import is_none, local_plane, transform
from fem_territory.domain.quality import quality
from fem_territory.domain.session import gmsh_session, is_gmsh_error
from fem_territory.domain.sizes import check_nodes
from fem_territory.errors import InputError
from fem_territory.scenario.domain import Domain
from fem_territory.text import read_text


def mesh_gmsh_file(domain: Domain, file: Path, curved: bool) -> Mesh:
    is_script = file.suffix.lower() == ".geo"
    try:
        content = script_of(file) if is_script else _msh_content(file)
    except InputError as error:
        raise InputError(f"domain.file: {error}") from None
    crash = InputError(f"domain.file: Gmsh crashed on {file.name}; check that it opens in Gmsh")
    if is_script:
        mesh = apart(crash, _explained, mesh_script, content, file.name, domain, curved)
    else:
        mesh = apart(crash, _explained, _read_msh, content, file.name)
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
    except Exception as error:
        if not is_gmsh_error(error) and not isinstance(error, UnicodeError):
            raise
        cause = re.sub(r"'?(\./)?region\.(geo|msh)'?", lambda _: name, str(error))
        cause = "".join(filter(str.isprintable, " ".join(cause.split())))[:200]
        raise InputError(
            f"domain.file: Gmsh cannot use {name} ({cause}); correct it, or save it again"
        ) from None


def _msh_content(file: Path) -> bytes:
    """The file from its header on. Gmsh would run anything else as a script."""
    try:
        data = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file} ({error.strerror}); check it") from None
    header = rb"\$MeshFormat\s+(\d)[\d.]*\s+([01])\s"
    found = re.search(header, data[:10_000])
    if found is None or found[2] == b"0":
        with contextlib.suppress(InputError):
            text = read_text(file).replace("\xa0", " ")
            data = re.sub(r"(?m)^\s+|[ \t]+$", "", text + "\n").encode()
        found = re.search(header, data[:10_000])
    if found is None or found[1] not in b"24":
        raise InputError(f"{file.name} is not a Gmsh mesh; save it in format 4.1 or 2.2")
    if b"$EndElements" not in data:
        raise InputError(f"{file.name} ends before its elements do; copy or save it again")
    return data[found.start() :]


def _read_msh(content: bytes, name: str) -> Mesh:
    # A copy, since Gmsh would also run any script NAME.msh.opt beside the original.
    file = Path("region.msh")
    file.write_bytes(content)
    with gmsh_session({}) as gmsh:
        # Gmsh believes the counts in a damaged file, and could fill the memory.
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_DATA, (2**31 + 100 * len(content),) * 2)
        gmsh.merge(str(file))
        if len(gmsh.model.mesh.getElementTypes(3)):
            raise InputError(f"domain.file: {name} is a 3D mesh; give a flat 2D one")
        return model_mesh(gmsh, name, surfaces=[tag for _, tag in gmsh.model.getEntities(2)])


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
