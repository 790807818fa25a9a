"""Where a fit reads its densities: at the fixes, and at the points of a quadrature.

A mesh smooths a covariate z to z_h. A preference b fitted to z_h would be biased, by half or more
for a patchy raster. So the log density at a point is that of the mesh, plus b (z − z_h) there.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from fem_territory.domain.locate import interpolation, lattice, located, side_middles
from fem_territory.habitat.dens import Setting, covariate_sources
from fem_territory.habitat.fields import at_points
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.scenario import Ranges, Scenario
from fem_territory.solvers.ranges.likelihood import Sample

_SMOOTH = 0.02  # Of a covariate's spread among the fixes. The mesh may lose so much of it.
_POINTS, _FOR_ALL_GROUPS = 3e5, 3e6
_CUTS = 2, 10  # Of each side of a cell.


def sample_of(scenario: Scenario, ranges: Ranges, setting: Setting) -> Sample:
    """For rank 0."""
    mesh, built = setting.nodes.mesh, setting.built
    sources = covariate_sources(scenario, ranges, 2)
    smooth = np.reshape([*setting.covariates.values()], (-1, len(mesh.points))).T

    def lost(shares: sparse.csr_array, cells: Indices) -> Floats:
        points = shares @ mesh.points / scenario.domain.scale
        cells = cells // (len(mesh.cells) // len(built.cells))
        true = [at_points(source, built, points, cells, key) for key, source in sources.items()]
        return np.nan_to_num(np.reshape(true, (-1, len(points))).T - shares @ smooth)

    places = np.vstack(setting.fixes)
    fixes = interpolation(mesh, places)
    missed = lost(fixes, located(mesh, places)[0]) if sources else np.zeros((len(places), 0))
    if ((missed**2).mean(axis=0) > _SMOOTH**2 * (fixes @ smooth).var(axis=0)).any():
        wanted = min(_POINTS, _FOR_ALL_GROUPS / len(setting.names)) / len(mesh.cells)
        each = lattice(int(np.clip(wanted**0.5, *_CUTS)))
        cells = np.repeat(np.arange(len(mesh.cells)), len(each))
        content = np.tile(each.ravel(), len(mesh.cells)), mesh.cells[cells].ravel()
        quadrature = sparse.csr_array((*content, 3 * np.arange(len(cells) + 1)))
        weights, between = mesh.cell_areas[cells] / len(each), lost(quadrature, cells)
    else:
        quadrature, weights = side_middles(mesh)
        missed, between = 0 * missed, np.zeros((len(weights), len(sources)))
    fixes, quadrature = (
        sparse.hstack([shares, sparse.csr_array(rest)], "csr")
        for shares, rest in ((fixes, missed), (quadrature, between))
    )
    ends = np.cumsum([0, *map(len, setting.fixes)])
    return Sample([fixes[a:b] for a, b in pairwise(ends)], quadrature, weights)
