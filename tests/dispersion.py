"""The special points of a uniform state from its dispersion relation, without the solver.

A disturbance in a mode of the Laplacian with eigenvalue γ obeys A − γ diag(d), with A the
Jacobian of the reactions. Equal packs are one *kind*: a dictionary of rates, with a ``count``.
Their differences, and packs that are absent, have 1 × 1 blocks of their own.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq, root

from fem_territory import Domain
from fem_territory.domain.build import build_mesh

RATES = ("diffusion", "mortality", "predation", "handling_time", "crowding")


def laplacian_eigenvalues(domain):
    """Of lumped P1, or of P2, between reflecting edges, assembled here from the mesh."""
    mesh, degree = build_mesh(Domain(**domain)), domain.get("degree", 1)
    corners = mesh.cells.shape[1]
    sides = list(itertools.combinations(range(corners), 2)) if degree == 2 else []
    x, weight = np.polynomial.legendre.leggauss(4)
    x, weight = (x + 1) / 2, weight / 2
    if corners == 2:
        places = np.column_stack([1 - x, x])
    else:  # The square, collapsed to the triangle.
        a, b = (part.ravel() for part in np.meshgrid(x, x))
        places = np.column_stack([a, (1 - a) * b, (1 - a) * (1 - b)])
        weight = 2 * np.outer(weight, weight).ravel() * (1 - a)
    numbers, size = {}, len(mesh.points) + len(sides) * len(mesh.cells)
    stiffness, mass = np.zeros((2, size, size))
    for cell in mesh.cells:
        affine = np.column_stack([np.ones(corners), mesh.points[cell]])
        slopes, volume = np.linalg.inv(affine)[1:].T, abs(np.linalg.det(affine)) / (corners - 1)
        keys = [(v,) for v in cell] + [tuple(sorted(cell[[i, j]])) for i, j in sides]
        at = np.ix_(*2 * [[numbers.setdefault(key, len(numbers)) for key in keys]])
        if degree == 1:
            stiffness[at] += volume * slopes @ slopes.T
            mass[at] += volume / corners * np.eye(corners)
            continue
        for c, share in zip(places, volume * weight, strict=True):
            values = np.array([*(c * (2 * c - 1)), *(4 * c[i] * c[j] for i, j in sides)])
            mixed = [4 * (c[i] * slopes[j] + c[j] * slopes[i]) for i, j in sides]
            gradients = np.array([*((4 * c - 1)[:, None] * slopes), *mixed])
            stiffness[at] += share * gradients @ gradients.T
            mass[at] += share * np.outer(values, values)
    used = len(numbers)
    found = scipy.linalg.eigvalsh(stiffness[:used, :used], mass[:used, :used])
    return np.append(0.0, found[1:])


@dataclass
class Community:
    """The prey, the kinds of pack that are present, and those that are absent."""

    prey: dict
    kinds: list
    aggression: float
    absent: list
    size: float = 1.0

    def at(self, key, value):
        """With another value for a key of the scenario."""
        table, name, *index = [*key.split("."), None] if key != "size" else (None, None)
        prey = self.prey | ({name: value} if table == "prey" else {})
        kinds = [dict(kind) for kind in self.kinds]
        if table == "packs" and name in RATES:
            for kind in kinds if index[0] is None else kinds[:1]:
                kind[name] = value
        aggression = value if name == "aggression" else self.aggression
        return Community(
            prey, kinds, aggression, self.absent, value if key == "size" else self.size
        )

    def per_head(self, y):
        """The growth rates of the prey, each kind and each absent pack."""
        u, w = y[0], np.append(y[1:], np.zeros(len(self.absent)))
        _, death, p, handling, crowding, count = (
            np.array([kind[name] for kind in self.kinds + self.absent])
            for name in (*RATES, "count")
        )
        attack = p / (1 + p * handling * u)
        prey = self.prey["growth"] * (1 - u / self.prey["capacity"]) - attack @ (count * w)
        return np.append(
            prey, attack * u - death - crowding * w - self.aggression * (count @ w - w)
        )

    def state(self, guess):
        units = np.array([self.prey["growth"], *(kind["mortality"] for kind in self.kinds)])

        def misfit(z):
            return self.per_head(guess * z)[: len(guess)] / units

        z = root(misfit, np.ones(len(guess)), tol=1e-14).x
        if np.abs(misfit(z)).max() > 1e-12 or np.abs(np.log(np.maximum(z, 1e-9))).max() > 0.3:
            raise ArithmeticError("the branch folds or ends")
        return guess * z

    def blocks(self, y, gammas):
        """Pairs of a matrix for each γ, and how often they count."""
        n, gammas = len(y), gammas[:, None, None] / self.size**2
        steps = 1e-30 * y
        slopes = [self.per_head(y + 1j * step).imag[:n] for step in np.diag(steps)]
        jacobian = y[:, None] * np.transpose(slopes) / steps
        diffusion = np.diag([part["diffusion"] for part in (self.prey, *self.kinds)])
        yield jacobian - gammas * diffusion, 1
        for kind, w in zip(self.kinds, y[1:], strict=True):
            if kind["count"] > 1:
                growth = (self.aggression - kind["crowding"]) * w
                yield growth - gammas * kind["diffusion"], kind["count"] - 1
        for kind, growth in zip(self.absent, self.per_head(y)[n:], strict=True):
            yield growth - gammas * kind["diffusion"], kind["count"]

    def tables(self, y):
        """The keys of the scenario that starts at y."""
        every = self.kinds + self.absent
        counts = [kind["count"] for kind in every]
        packs = {name: np.repeat([kind[name] for kind in every], counts).tolist() for name in RATES}
        packs = {name: rate[0] if len(every) == 1 else rate for name, rate in packs.items()}
        densities = np.repeat([*y[1:], *[0.0] * len(self.absent)], counts)
        packs["initial"] = (sum(counts) * densities).tolist()  # The packs share every place.
        packs |= {"count": sum(counts), "spread": np.inf, "aggression": self.aggression}
        return {"prey": self.prey | {"initial": float(y[0])}, "packs": packs}


def _tests(matrices):
    """The determinant, and the product of the sums of two eigenvalues, for up to three fields."""
    determinant, trace = np.linalg.det(matrices), np.trace(matrices, axis1=1, axis2=2)
    size = matrices.shape[1]
    sums = np.linalg.det(trace[:, None, None] * np.eye(size) - matrices) if size == 3 else trace
    return [determinant, sums] if size > 1 else [determinant]


class Branch:
    """The uniform states for values of one key, from a guess at the first."""

    def __init__(self, community, key, start, end, guess, points=60):
        self.community, self.key = community, key
        self.values, self.states = np.geomspace(start, end, points), []
        for value in self.values:
            self.states.append(guess := community.at(key, value).state(np.array(guess)))

    def state(self, value):
        near = self.states[np.abs(np.log(self.values / value)).argmin()]
        return self.community.at(self.key, value).state(near)

    def blocks(self, value, gammas):
        return list(self.community.at(self.key, value).blocks(self.state(value), gammas))

    def unstable(self, value, gammas):
        blocks = self.blocks(value, gammas)
        return sum(count * np.sum(np.linalg.eigvals(block).real > 0) for block, count in blocks)

    def crossings(self, gammas):
        """Rows of (value, kind, multiplicity, frequency, block, γ), in the order met."""
        x, found = np.linspace(0, 1, len(self.values)), []
        fine, ratio = np.linspace(0, 1, 20_001), self.values[-1] / self.values[0]
        along = [
            list(self.community.at(self.key, value).blocks(y, gammas))
            for value, y in zip(self.values, self.states, strict=True)
        ]
        for block, (_, count) in enumerate(along[0]):
            tests = np.array([_tests(blocks[block][0]) for blocks in along])
            near = np.abs(tests).min(axis=0) <= np.ptp(tests, axis=0)
            for hopf, mode in zip(*np.nonzero(near), strict=True):

                def matrix(t, block=block, mode=mode):
                    return self.blocks(self.values[0] * ratio**t, gammas[[mode]])[block][0]

                signs = make_interp_spline(x, tests[:, hopf, mode], 7)(fine) > 0
                for k in np.flatnonzero(signs[1:] != signs[:-1]):
                    ends = fine[k] - 5e-5, fine[k + 1] + 5e-5
                    t = brentq(lambda t, h=hopf: _tests(matrix(t))[h][0], *ends, xtol=1e-15)
                    values = np.linalg.eigvals(matrix(t)[0])
                    frequency = np.abs(values.imag).max() if hopf else 0.0
                    if frequency or not hopf:  # Two real eigenvalues can add up to 0, too.
                        about = ("branch", "hopf")[hopf], count, frequency, block, gammas[mode]
                        found.append((t, self.values[0] * ratio**t, *about))
        return [row[1:] for row in sorted(found)]
