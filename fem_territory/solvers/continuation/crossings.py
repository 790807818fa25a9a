"""Finding the folds, branch points and Hopf points within one step.

Order the eigenvalues by real part, μ_0 ≥ μ_1 ≥ ... Each μ_k is continuous along the curve. If the
number of unstable eigenvalues goes from m to n, every μ_k with k between them has a zero. So a
multiple eigenvalue is found as often as it counts, where a determinant would keep its sign.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fem_territory.domain.mesh import FACET_VERTICES, Nodes
from fem_territory.habitat.habitat import Habitat
from fem_territory.model import Floats
from fem_territory.parallel import from_root
from fem_territory.solvers.continuation.arc import Arc
from fem_territory.solvers.continuation.curve import Complexes, Curve, Point, Rejected
from fem_territory.solvers.scales import typical_rate

SAME = 1e-5
"""Crossings that are nearer than this along the curve are one, on any mesh."""

_REACH = 1e-4  # Interpolating over twice this errs by about its square.
_TURN_REACH = 2e-3
_FINEST = 4e-4  # A step this short is not halved to tell crossings apart.
_WIDEST_BLUR = 0.05
_ALIGNED = 0.85  # The cosine between unstable spaces that are taken for the same.


@dataclass(eq=False)
class Crossing:
    """A special point.

    Attributes:
        change: +1 if eigenvalues become unstable, −1 if stable, 0 if neither or both.
        blur: how far along the curve the mesh's error could move it.
        turning: the curve turns back here into its own mirror image.
    """

    point: Point
    kind: str
    multiplicity: int
    change: int = 0
    frequency: float = 0.0
    blur: float = SAME
    turning: bool = False


def find_crossings(curve: Curve, before: Point | None, first: Point, last: Point) -> list[Crossing]:
    """The special points of a step in order, or `Rejected` if it may hide some that cancel."""
    arc = Arc(curve, first, last)
    fewest, most = sorted((first.unstable, last.unstable))
    turns = first.tangent[-1] * last.tangent[-1] < 0
    swapped = fewest - _shared_modes(curve, first, last)
    if arc.length > _FINEST and (swapped or (before and not turns and _may_graze(arc, before))):
        raise Rejected("crossings could not be told apart")
    if swapped:
        return [_exchange(arc, most - fewest + 2 * swapped)]
    found = _zeros(arc, fewest, most)
    if turns and not any(crossing.kind == "fold" for _, crossing in found):
        found.append(_turn(arc))
    return [crossing for _, crossing in sorted(found, key=lambda item: item[0])]


def _shared_modes(curve: Curve, first: Point, last: Point) -> int:
    """The dimension of what the unstable spaces at the two ends have in common."""
    if not (first.unstable and last.unstable):
        return 0
    bases = [curve.orthonormal(first, end.modes[: end.unstable]) for end in (first, last)]
    cosines = np.linalg.svd(curve.overlaps(first, *bases), compute_uv=False)
    return min(first.unstable, last.unstable) - int(np.sum(cosines < _ALIGNED))


def _may_graze(arc: Arc, before: Point) -> bool:
    """Whether an eigenvalue would cross 0 and return, were it twice as bent as three points show.

    Eigenvalues are paired by their order, and again by their modes in case they overtake.
    """
    first, last, h = arc.first, arc.last, arc.length
    back = arc.curve.norm(first, first.x - before.x)
    known = min(len(point.values) for point in (before, first, last))
    ends = [point.values[:known] for point in (before, first, last)]
    matched = [_matched(arc.curve, first, before), first.values, _matched(arc.curve, first, last)]
    p, a, b = np.hstack([ends, matched]).real
    bend = 2 * ((b - a) / h - (a - p) / back) / (h + back)
    t = np.linspace(0, 1, 33)[:, None]
    path = a + t * (b - a) + bend * h**2 * t * (t - 1)
    return bool(np.any((a * b > 0) & (np.sign(a) * path < -last.neutral).any(axis=0)))


def _matched(curve: Curve, point: Point, other: Point) -> Complexes:
    """For each mode of a point, the eigenvalue of its like at another; NaN where there is none."""
    own, its = (
        np.sqrt(curve.overlaps(point, at.modes, at.modes).diagonal().real) for at in (point, other)
    )
    cosines = np.abs(curve.overlaps(point, point.modes, other.modes)) / np.outer(own, its)
    return np.where(cosines.max(axis=1) > 0.5, other.values[cosines.argmax(axis=1)], np.nan)


def _growth(arc: Arc, k: int, point: Point) -> float:
    if len(point.values) <= k:
        arc.curve.examine(point, point.unstable, max(arc.first.unstable, arc.last.unstable))
    return float(point.values[k].real)


def _zeros(arc: Arc, fewest: int, most: int) -> list[tuple[float, Crossing]]:
    curve, rising = arc.curve, arc.last.unstable > arc.first.unstable
    zeros = {k: arc.zero(partial(_growth, arc, k), rising, _REACH) for k in range(fewest, most)}
    found = []
    while zeros:
        low, high, s = next(iter(zeros.values()))
        group = [k for k, zero in zeros.items() if abs(zero[2] - s) <= SAME]
        zeros = {k: zero for k, zero in zeros.items() if k not in group}
        a, b = arc.points[low], arc.points[high]
        folds = a.tangent[-1] * b.tangent[-1] < 0
        place = arc.between if folds else arc.straight_between
        point = curve.examine(place(low, high, s), least=most)
        point.unstable = group[0]
        speed = abs(_growth(arc, group[0], b) - _growth(arc, group[0], a)) / (high - low)
        error = min(mesh_error(curve, point, point.modes[group[0]]), _WIDEST_BLUR * speed)
        blur, change = max(SAME, error / speed if error else 0), 1 if rising else -1
        # The mesh or round-off can split a double real eigenvalue into a complex pair.
        frequencies = np.abs(point.values[group].imag)
        waves = frequencies[frequencies > max(error, 100 * point.neutral)]
        if real := len(group) - len(waves):
            kind = "fold" if folds else "branch"
            found.append((s, Crossing(point, kind, real, change, 0.0, blur)))
        if len(waves):
            pairs = (len(waves) + 1) // 2
            found.append((s, Crossing(point, "hopf", pairs, change, float(waves[0]), blur)))
    return found


def _exchange(arc: Arc, eigenvalues: int) -> Crossing:
    """Eigenvalues cross both ways at once, as where three packs' branch meets the uniform one."""
    curve, first, last = arc.curve, arc.first, arc.last
    k = int(np.abs(first.values.real).argmin())
    a, b = first.values[k], _matched(curve, first, last)[k]
    s = arc.length * (a.real / (a.real - b.real) if a.real * b.real < 0 else 0.5)
    point = curve.examine(arc.between(0.0, arc.length, s), least=first.unstable + eigenvalues)
    point.unstable = _shared_modes(curve, first, last)
    if abs(a.imag) > 100 * point.neutral:
        return Crossing(point, "hopf", (eigenvalues + 1) // 2, frequency=abs(a.imag))
    return Crossing(point, "branch", eigenvalues)


def _turn(arc: Arc) -> tuple[float, Crossing]:
    """A pitchfork met from the side: the parameter turns, and eigenvalues only touch 0."""
    curve = arc.curve
    low, high, s = arc.zero(lambda at: at.tangent[-1], arc.last.tangent[-1] > 0, _TURN_REACH)
    least = arc.first.unstable + 2 * curve.problem.fields
    point = curve.examine(arc.between(low, high, s), least=least)
    sizes, rate = np.abs(point.values), typical_rate(curve.problem)
    error = min(mesh_error(curve, point, point.modes[sizes.argmin()]), _WIDEST_BLUR * rate)
    critical = sizes <= max(error, SAME * rate, sizes.min())
    point.unstable = int(np.sum((point.values.real > 0) & ~critical))
    blur = max(SAME, error / rate)
    return s, Crossing(point, "branch", int(critical.sum()), blur=blur, turning=True)


def mesh_error(curve: Curve, point: Point, mode: Complexes) -> float:
    """How far a triangle mesh may move the eigenvalue of a mode: d k² (kh)²/4, for P2 (kh)⁴/50.

    That is three times the error of P1 on a uniform grid, with the mode's own wavenumber k.
    An interval's mesh has the interval's symmetry, and so splits nothing.
    """
    problem = curve.problem
    if problem.space.dimension == 1:
        return 0.0
    scaled = mode.reshape(-1, problem.fields) / point.scales
    whole = problem.space.gather(np.hstack([scaled.real, scaled.imag]))

    def estimate() -> float:
        assert whole is not None and problem.habitat is not None
        return _eigenvalue_error(problem.space.whole, problem.habitat, whole)

    return from_root(curve.comm, estimate) / problem.space.scale**2


def _eigenvalue_error(nodes: Nodes, habitat: Habitat, mode: Floats) -> float:
    """``mode`` has the real parts of all fields, and then their imaginary parts."""
    mesh = nodes.mesh
    tails, heads = np.moveaxis(mesh.cells[:, FACET_VERTICES[2]], 2, 0)
    sides = np.sum((mesh.points[heads] - mesh.points[tails]) ** 2, axis=2)
    mass = steps = diffusion = 0.0
    for d, field in zip(2 * habitat.diffusion, mode.T, strict=True):
        # Averaged over directions, the squared slope along a side is half of |∇φ|².
        jumps = 2 * (field[heads] - field[tails]) ** 2
        rate = d.mean(axis=1) if isinstance(d, np.ndarray) else d
        mass += mesh.cell_areas @ np.mean(field[mesh.cells] ** 2, axis=1)
        steps += mesh.cell_areas @ jumps.mean(axis=1)
        diffusion += mesh.cell_areas @ (rate * np.mean(jumps / sides, axis=1))
    return float(diffusion / mass * (steps / mass) ** nodes.degree / (4, 50)[nodes.degree - 1])
