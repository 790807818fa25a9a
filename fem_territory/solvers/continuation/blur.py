"""What a triangle mesh does to the multiple eigenvalues of a symmetric region.

An interval's mesh has the interval's symmetry, and so splits nothing.
"""

import numpy as np

from fem_territory.domain.mesh import FACET_VERTICES, Nodes
from fem_territory.habitat.habitat import Habitat
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import from_root
from fem_territory.solvers.continuation.curve import Curve, Point
from fem_territory.solvers.continuation.reduced import participation

_ROUND_OFF = 100  # Times the neutral size.


def mesh_error(curve: Curve, point: Point, k: int) -> float:
    """How far the mesh may move eigenvalue k: d k² (kh)²/4, for P2 (kh)⁴/50.

    That is three times the error of P1 on a uniform grid. Each field has its own d and wavenumber,
    and counts by its `participation`.
    """
    problem = curve.problem
    if problem.space.dimension == 1:
        return 0.0
    shares = participation(curve, point, k)
    scaled = point.modes[k].reshape(-1, problem.fields) / point.scales
    whole = problem.space.gather(np.hstack([scaled.real, scaled.imag]))

    def estimate() -> float:
        assert whole is not None and problem.habitat is not None
        mode = whole[:, : problem.fields] + 1j * whole[:, problem.fields :]
        return float(shares @ _errors(problem.space.whole, problem.habitat, mode))

    return from_root(curve.comm, estimate) / problem.space.scale**2


def _errors(nodes: Nodes, habitat: Habitat, mode: np.ndarray) -> Floats:
    mesh, errors = nodes.mesh, np.zeros(mode.shape[1])
    areas = mesh.cell_areas * mesh.ground
    tails, heads = np.moveaxis(mesh.cells[:, FACET_VERTICES[2]], 2, 0)
    sides = np.sum((mesh.points[heads] - mesh.points[tails]) ** 2, axis=2)
    for k, (d, field) in enumerate(zip(habitat.diffusion, mode.T, strict=True)):
        if mass := areas @ np.mean(np.abs(field[mesh.cells]) ** 2, axis=1):
            # Averaged over directions, the squared slope along a side is half of |∇φ|².
            jumps = 2 * np.abs(field[heads] - field[tails]) ** 2
            rate = d.mean(axis=1) if isinstance(d, np.ndarray) else d
            steps = areas @ jumps.mean(axis=1)
            diffusion = areas @ (rate * np.mean(jumps / sides, axis=1))
            errors[k] = diffusion / mass * (steps / mass) ** nodes.degree
    return errors / (4, 50)[nodes.degree - 1]


def make_up(curve: Curve, point: Point, k: int) -> list[float]:
    """What the patterns that a mesh has split have in common: the prey's part, and the log of
    k² × area. That has 1 added, for the sake of uniform patterns.
    """
    problem, mode = curve.problem, point.modes[k].reshape(-1, curve.problem.fields) / point.scales
    if problem.space.dimension == 1:
        return []
    squares = curve.means(np.abs(mode) ** 2)
    whole = problem.space.gather(np.hstack([mode.real, mode.imag]))

    def wavenumber() -> float:
        assert whole is not None
        mesh = problem.space.whole.mesh
        tails, heads = np.moveaxis(mesh.cells[:, FACET_VERTICES[2]], 2, 0)
        sides = np.sum((mesh.points[heads] - mesh.points[tails]) ** 2, axis=2)
        slopes = np.sum((whole[heads] - whole[tails]) ** 2, axis=2) / sides
        areas = mesh.cell_areas * mesh.ground
        return float(np.log1p(2 * areas @ slopes.mean(axis=1) / squares.sum()))

    return [float(np.sqrt(squares[0] / squares.sum())), from_root(curve.comm, wavenumber)]


def oscillates(curve: Curve, point: Point, k: int, error: float) -> bool:
    """Whether eigenvalue k is complex, and no double real one that round-off or the mesh split.

    The mesh splits only patterns that are images of each other in the region. In every blend of
    those the prey has the same part, and it never lags behind the packs. A mode that fails either
    test turns from one population to another, however slowly.
    """
    frequency = abs(point.values[k].imag)
    if frequency <= _ROUND_OFF * point.neutral:
        return False
    if frequency > error:
        return True
    mode = point.modes[k : k + 1]
    plane = curve.orthonormal(point, np.concatenate([mode.real, mode.imag])).real
    if len(plane) < 2:
        return True
    first, second = plane.reshape(2, -1, curve.problem.fields) / point.scales
    (u, w), (v, z) = ((part[:, 0], part[:, 1:].sum(axis=1)) for part in (first, second))
    uu, uv, vv, lag, packs = curve.means(
        np.column_stack([u * u, u * v, v * v, u * z - v * w, w * w + z * z])
    )
    least, most = np.linalg.eigvalsh([[uu, uv], [uv, vv]])
    return bool(most < 1e-12 or least < most / 2 or lag**2 > 0.1 * (uu + vv) * packs)
