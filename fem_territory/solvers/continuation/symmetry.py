"""The most symmetric patterns in the null space of a multiple branch point.

Branches leave along the directions that a subgroup of the symmetries fixes and that are alone in
being so fixed (the equivariant branching lemma). Each is a critical point, on the unit sphere, of
any function that the symmetries leave unchanged. Σ_k ∫ φ_k⁶ is one, whether packs are swapped or
the region is turned, so the group need not be known. A fourth power would not do: for three packs
it is the same in every direction.
"""

from collections.abc import Iterator

import numpy as np

from fem_territory.runtime.arrays import Floats

_TRIES = 6  # Spatial patterns for each way of splitting the packs.


def symmetric_directions(basis: Floats, shares: Floats) -> list[Floats]:
    """Coefficients of one pattern from each class (up to sign), the most even first.

    ``basis`` has the shape (modes, nodes, fields), and is orthonormal under the nodes' ``shares``.
    """
    flat = basis.reshape(len(basis), -1)
    weights = np.repeat(shares, basis.shape[2])
    classes: dict[float, Floats] = {}
    for pattern in _starts(*basis.shape[1:]):
        start = flat @ (weights * pattern.ravel())
        if not start.any() or (found := _critical(flat, weights, start)) is None:
            continue
        level = float(weights @ (found @ flat) ** 6)
        if all(abs(level / known - 1) > 0.01 for known in classes):
            classes[level] = found
    return [classes[level] for level in sorted(classes)]


def _starts(nodes: int, fields: int) -> Iterator[Floats]:
    """Seeded noise, shared out among the packs: k against the rest, one against one, or freely.

    It is projected on the null space, so the result does not depend on the basis of that.
    """
    random, packs = np.random.default_rng(0), fields - 1
    splits = [np.where(np.arange(packs) < k, packs - k, -k) for k in range(1, packs // 2 + 1)]
    if packs > 2:
        splits.append(np.pad([1, -1], (0, packs - 2)))
    for split in splits:
        for _ in range(_TRIES):
            yield np.outer(random.normal(size=nodes), np.pad(split, (1, 0)))
    for _ in range(4 * _TRIES):
        yield random.normal(size=(nodes, fields))


def _critical(flat: Floats, weights: Floats, start: Floats) -> Floats | None:
    """Newton's method on the sphere, which finds saddles as readily as extremes."""
    c, identity = start / np.linalg.norm(start), np.eye(len(start))
    for _ in range(40):
        hessian = 5 * (flat * (weights * np.square(np.square(c @ flat)))) @ flat.T
        gradient, across = hessian @ c / 5, identity - np.outer(c, c)
        level = c @ gradient
        if np.linalg.norm(across @ gradient) < 1e-7 * level:
            return c
        curvature = across @ (hessian - level * identity) @ across + level * np.outer(c, c)
        step = np.linalg.lstsq(curvature, -across @ gradient)[0]
        c = c + step * 0.25 / max(0.25, float(np.linalg.norm(step)))
        c /= np.linalg.norm(c)
    return None
