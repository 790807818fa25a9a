"""Where the eigenvalues may lie with taxis, from plane waves on the state as it is in each cell.

Taxis makes growth and cycles that no reaction shows. A wave exp(i k·x + λ t) on a frozen state has
the λ of J + i k·G − k² C, where C is the diffusion with its cross terms, and G the drift. These
are estimates, and so have wide margins.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.fem.problem import Problem
from fem_territory.habitat.habitat import Habitat
from fem_territory.model.equations import attraction, moved_by
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.parallel import from_root
from fem_territory.solvers.scales import Couplings

_EVENLY = 60  # Cells, besides those where something is at its highest.
_RUNG = 1.5  # Between one k² and the next.
_SHORTEST = {1: 2.0, 2: 30.0}  # The highest k² of each degree, over Σ |∇φ|² of a cell's corners.
_MARGIN = 3.0


@dataclass(frozen=True, eq=False)
class Reach:
    """No eigenvalue lies beyond ``right``, and `frequency` bounds the imaginary parts."""

    right: float
    _local: float
    _waves: np.ndarray

    def frequency(self, edge: float) -> float:
        """Of the eigenvalues right of an edge. Pursuit makes it rise without end to the left."""
        near = self._waves.real >= edge - self._local
        return max(self._local, _RUNG * float(self._waves.imag[near].max(initial=0.0)))


def reach(problem: Problem, y: Floats, local: Couplings) -> Reach:
    if not problem.equations.coefficients.taxis:
        return Reach(local.right, local.frequency, np.empty(0, complex))
    whole, space = problem.space.gather(y), problem.space
    labels = problem.labels if problem.layout.shared else None
    waves = from_root(
        problem.comm,
        lambda: _waves(space.whole.scaled(space.scale), problem.habitat, whole, labels),  # type: ignore[arg-type]
    )
    right = max(local.right, 0.0) + _MARGIN * float(waves.real.max(initial=0.0))
    return Reach(right, local.frequency, waves)


def _by_slot(sources: Sequence[float | Floats], holders: Indices) -> Floats:
    """The mean in each cell of a rate of each field, for those that hold its slots."""
    found = np.take([0.0 if isinstance(one, np.ndarray) else one for one in sources], holders)
    for rate in {id(one): one for one in sources if isinstance(one, np.ndarray)}.values():
        theirs = np.take([one is rate for one in sources], holders)
        found = np.where(theirs, rate.mean(axis=1)[:, None], found)
    return found


def _waves(nodes: Nodes, habitat: Habitat, densities: Floats, labels: Indices | None) -> np.ndarray:
    """The λ of all waves that the mesh can hold, in some telling cells, each with Im λ ≥ 0."""
    corners, fields = nodes.mesh.cells, densities.shape[1]
    corners = corners.copy()  # A seam has no waves, so a true cell stands in for it.
    corners[nodes.mesh.seams] = corners[0]

    inverse = np.linalg.inv(nodes.points[corners[:, 1:]] - nodes.points[corners[:, :1]])
    fineness = (inverse**2).sum(axis=(1, 2)) + (inverse.sum(axis=2) ** 2).sum(axis=1)
    slopes = inverse @ (densities[corners[:, 1:]] - densities[corners[:, :1]])
    y = densities[corners].mean(axis=1)
    holders = np.broadcast_to(
        np.arange(fields) if labels is None else labels[corners[:, 0]], y.shape
    )
    diffusion, pulls = _by_slot(habitat.diffusion, holders), []
    for kind, each in habitat.taxis.items():
        sources: list[float | Floats] = [0.0] * len(habitat.diffusion)
        sources[moved_by(kind)] = each
        pulls.append((_by_slot(sources, holders), attraction(kind, fields - 1)))
    velocity = np.sum([rates[:, None] * (slopes @ pull.T) for rates, pull in pulls], axis=0)
    speed = np.linalg.norm(velocity, axis=1)
    if nodes.degree == 1:  # Upwinding.
        diffusion = np.maximum(diffusion, speed / np.sqrt(2 * fineness[:, None]))

    with np.errstate(all="ignore"):
        strength = sum(np.abs(rates * y) for rates, _ in pulls) / diffusion
        overlap = strength * (strength.sum(axis=1, keepdims=True) - strength)
        marks = [strength, overlap, overlap * fineness[:, None], speed**2 / diffusion]
    highest = np.nan_to_num(np.hstack(marks)).argmax(axis=0)
    some = np.union1d(highest, np.arange(0, len(y), 1 + len(y) // _EVENLY))

    pull = sum(rates[some, :, None] * pull for rates, pull in pulls)
    spread = diffusion[some, :, None] * np.eye(fields) - y[some, :, None] * pull
    # The waves run along the steepest slope in the cell.
    steepest = np.linalg.svd(slopes[some] / np.maximum(densities.max(axis=0), 1e-300))[0][..., :1]
    slope, drift = ((steepest * part[some]).sum(axis=1) for part in (slopes, velocity))
    carried = drift[:, :, None] * np.eye(fields) + slope[:, :, None] * pull
    there, packs = habitat.rates.at_places(corners[some, 0]), np.maximum(holders[some, 1:], 1) - 1
    reaction = there.in_zones(np.arange(len(some)), packs).jacobian(y[some])

    tops = _SHORTEST[nodes.degree] * fineness[some]
    rungs = np.log(tops.max() * np.ptp(nodes.points, axis=0).max() ** 2) / np.log(_RUNG)
    squares = tops[:, None, None] * _RUNG ** -np.arange(rungs)[:, None, None, None]
    found = np.linalg.eigvals(reaction - 1j * np.sqrt(squares) * carried - squares * spread)
    return (found.real + 1j * np.abs(found.imag)).ravel()
