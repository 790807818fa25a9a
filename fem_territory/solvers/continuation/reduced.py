"""The Jacobian on a few spatial patterns for each field, small enough for all its eigenvalues.

The rightmost eigenvalues need not be the next to cross. Those of a slow population crowd the
axis, while one of a fast population can come from far behind them and return within a step. So
each field gets the patterns that it has in the known modes, and those that would grow fastest
were the other fields held still. For a uniform state these are modes of the Laplacian, and the
reduced eigenvalues are exact. Elsewhere the known ones are, and the rest are estimates.

The work is done on rank 0, with nodes in the order of the matrices.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import splu

from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import from_root, unbounded
from fem_territory.solvers.continuation.curve import Complexes, Curve, Pencil, Point
from fem_territory.solvers.scales import couplings

_SPARE_PATTERNS = 4
_COLD, _WARM = 20, 3  # Inverse iterations from noise, and from the patterns of the step before.


def eigenvalue_paths(curve: Curve, first: Point, middle: Point, last: Point) -> Complexes:
    """Three rows, with a column for each reduced eigenvalue. The ends must have been examined."""
    problem, y = curve.problem, curve.fields(middle.x)
    centre, held = curve.pencil(middle), problem.equations.coefficients.held
    free = problem.comm.gather(np.ones(y.shape, bool) if held is None else ~held)
    diagonal = problem.comm.gather(couplings(problem, y).own)
    known = [_gathered(curve, end.modes, first.scales) for end in (first, last)]

    def solve() -> Complexes:
        assert first.pencil and centre and last.pencil and free and diagonal
        tops, modes = np.concatenate(diagonal).max(axis=0), np.concatenate(known)
        growing = [_span(known[0][: first.unstable, :, k], 1e-3) for k in range(len(tops))]
        count = max(span.shape[1] for span in growing) + _SPARE_PATTERNS
        shifts = tops + 1e-3 * (np.abs(tops) + middle.rates)
        last.patterns = own = _fastest(centre, np.concatenate(free), shifts, count, first.patterns)
        spans = [_span(np.vstack([modes[:, :, k], own[k].T])) for k in range(len(own))]
        before, (values, vectors), after = (
            _eigen(pencil, spans, first.scales) for pencil in (first.pencil, centre, last.pencil)
        )
        paths = [ends[_likes(vectors, others)] for ends, others in (before, after)]
        return np.array([paths[0], values, paths[1]])

    return from_root(curve.comm, solve)


def participation(curve: Curve, point: Point, k: int) -> Floats:
    """Each field's share in the growth rate of mode k: its part of (left vector)·(right vector).

    A fast prey can be most of a mode and have no say in its rate, as it only follows the packs.
    """
    mode = _gathered(curve, point.modes[k : k + 1], point.scales)

    def solve() -> Floats:
        assert point.pencil
        spans = [_span(part) for part in np.moveaxis(mode, 2, 0)]
        values, vectors = _eigen(point.pencil, spans, point.scales)
        own = np.abs(values - point.values[k]).argmin()
        parts = (vectors[:, own] * np.linalg.pinv(vectors)[own]).real
        owners = np.repeat(np.arange(len(spans)), [span.shape[1] for span in spans])
        shares = np.abs(np.bincount(owners, parts, len(spans)))
        return shares / shares.sum()

    return from_root(curve.comm, solve)


def _gathered(curve: Curve, modes: Complexes, scales: Floats) -> Complexes:
    """(modes, nodes, fields) on rank 0, in units of the scales and each of length 1."""
    own = modes.reshape(len(modes), len(curve.shares), len(scales)) / scales
    whole = np.concatenate(unbounded(curve.comm).gather(own) or [np.ones((0, 0, 0))], axis=1)
    return whole / np.linalg.norm(whole, axis=(1, 2), keepdims=True)


def _span(rows: np.ndarray, least: float = 1e-10) -> Floats:
    """Orthonormal columns for the real and imaginary parts of some rows."""
    parts = np.vstack([rows.real, rows.imag])
    columns, sizes, _ = np.linalg.svd(parts[parts.any(axis=1)].T, full_matrices=False)
    return columns[:, sizes > least]


def _fastest(
    pencil: Pencil, free: np.ndarray, shifts: Floats, count: int, start: Floats | None
) -> Floats:
    """(fields, nodes, count): the top eigenvectors of each field's own block, near enough."""
    (jacobian, mass), (nodes, fields) = pencil, free.shape
    whole = (mass * np.tile(shifts, nodes) - jacobian).tocoo()
    own = (whole.row - whole.col) % fields == 0
    blocks = scipy.sparse.csc_array((whole.data[own], (whole.row[own], whole.col[own])))
    factors = splu(blocks, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    count = min(count, nodes)
    warm = start is not None and start.shape[2] >= count
    noise = np.random.default_rng(0).normal
    patterns = start if warm and start is not None else noise(size=(fields, nodes, count))
    for _ in range(_WARM if warm else _COLD):
        flat = factors.solve(mass @ patterns.swapaxes(0, 1).reshape(nodes * fields, -1))
        images = flat.reshape(nodes, fields, -1).swapaxes(0, 1)
        patterns = np.linalg.qr(images * free.T[:, :, None])[0] * free.T[:, :, None]
    return patterns


def _eigen(pencil: Pencil, spans: Sequence[Floats], scales: Floats) -> tuple[Complexes, Complexes]:
    """The eigenvalues and vectors on some columns for each field."""
    fields, ends = len(spans), np.cumsum([0, *(span.shape[1] for span in spans)])
    basis = np.zeros((pencil[0].shape[0], ends[-1]))
    for k, span in enumerate(spans):
        basis[k::fields, ends[k] : ends[k + 1]] = span
    jacobian, mass = (
        np.vstack([span.T @ images[k::fields] for k, span in enumerate(spans)])
        for images in (matrix @ basis for matrix in pencil)
    )
    units = np.repeat(scales, np.diff(ends))
    values, vectors = np.linalg.eig(np.linalg.solve(mass, jacobian * units / units[:, None]))
    return values.astype(complex), vectors.astype(complex)


def _likes(vectors: Complexes, others: Complexes) -> np.ndarray:
    """For each eigenvector, which of the others it turns into. No scaling of fields alters it."""
    try:
        shares = np.linalg.solve(vectors, others) * np.linalg.solve(others, vectors).T
    except np.linalg.LinAlgError:  # A multiple eigenvalue may have a single vector.
        shares = vectors.conj().T @ others
    return linear_sum_assignment(np.fmin(np.abs(shares), 1), maximize=True)[1]
