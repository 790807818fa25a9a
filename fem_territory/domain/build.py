"""From the ``[domain]`` table to a mesh."""

import math
from collections.abc import Sequence

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.domain.sizes import check_nodes
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.barriers import Barrier
from fem_territory.scenario.domain import GMSH_FILES, Domain

__all__ = ["build_mesh"]

_INTERVAL_CELLS = 400


def build_mesh(
    domain: Domain, *, curved: bool | None = None, barriers: Sequence[Barrier] = ()
) -> Mesh:
    """Mesh a region, before ``domain.scale`` is applied. The same input gives the same mesh.

    With ``curved``, which is the default for P2 elements, cells follow a curved edge.
    """
    if barriers:
        from fem_territory.domain.barriers import follow_barriers
        from fem_territory.domain.seams import slit

        return slit(*follow_barriers(build_mesh(domain), domain, barriers))
    if not domain._shapes():
        raise InputError("domain: has no region; give a shape, or a scenario with relocations")
    if domain.interval is not None:
        return _interval(*domain.interval, domain)
    curved = domain.degree == 2 if curved is None else curved
    # Imported late, so that an interval loads no GIS library.
    if domain.file is not None and domain.file.suffix.lower() in GMSH_FILES:
        from fem_territory.domain.gmsh_files import mesh_gmsh_file

        return mesh_gmsh_file(domain, domain.file, curved)
    from fem_territory.domain.regions import mesh_region

    return mesh_region(domain, curved)


def _interval(left: float, right: float, domain: Domain) -> Mesh:
    """An even number of equal cells, so that the nodes mirror about the middle."""
    sensible = (right - left) / _INTERVAL_CELLS
    count = (right - left) / (domain.mesh_size or sensible)
    check_nodes(count * domain.degree, "domain.mesh_size", f"try {sensible:.3g}")
    half = math.ceil(count / 2 * (1 - 1e-9))
    x = (left + right) / 2 + (right - left) / 2 * (np.arange(-half, half + 1) / half)
    size = (right - left) / (2 * half)
    if not np.allclose(np.diff(x), size, rtol=1e-3, atol=0):
        raise InputError("domain.interval: is too short for its distance from 0; move it nearer")
    cells = np.arange(2 * half)[:, None] + np.arange(2)
    edges = {"left": np.array([0]), "right": np.array([1]), "outer": np.array([0, 1])}
    return Mesh(x[:, None], cells, edges=edges, facts={"mesh_size": size})
