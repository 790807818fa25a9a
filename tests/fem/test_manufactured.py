"""Chosen densities are made a steady solution through growth and mortality that vary in space."""

import basix
import numpy as np
import pytest

from fem_territory import Domain, Packs, Prey, Scenario, Time, evolve

CAPACITY, AGGRESSION = 40.0, 0.5
DIFFUSION = np.array([0.03, 0.02, 0.05])
PREDATION, CROWDING = np.array([2.0, 3.0]), np.array([0.1, 0.3])
TAXIS = np.array([0.01, 0.005, 0.01])  # Of the prey; of packs to the prey, and from rivals.
RIVALRY = np.array([[0, 1.0], [0.4, 0]])


class Manufactured:
    def __init__(self, dimension, handling_time, leak, varying, taxis):
        self.dimension, self.varying, self.taxis = dimension, varying, taxis * TAXIS
        self.handling_time = handling_time * np.array([1, 0.5])
        self.leak = leak * np.array([1, 0.5, 0.5])

    def diffusion(self, k, x, y):
        """Constant on the edge, so that one leak rate holds all round."""
        bump = np.sin(np.pi * x) * (np.sin(np.pi * y) if self.dimension == 2 else 1)
        return DIFFUSION[k] * (1 + 0.5 * self.varying * bump)

    def exact(self, k, x, y):
        wave = np.cos((1 + k % 2) * np.pi * x) * np.cos(np.pi * y)
        distance = (x - 0.5) ** 2 + (self.dimension - 1) * (y - 0.5) ** 2
        return (3, 1, 0.7)[k] * (1 + 0.3 * wave) * np.exp(-self.leak[k] / DIFFUSION[k] * distance)

    def attraction(self, k, x, y):
        u, *w = (self.exact(field, x, y) for field in range(3))
        return self.taxis[1] * u - self.taxis[2] * w[2 - k] if k else -self.taxis[0] * sum(w)

    def spreading(self, k, x, y):
        """∇·(d ∇w − w ∇attraction)/w, by differences of fourth order."""

        def derivative(f, dx, dy):
            def at(x, y):
                near, far = (f(x + n * dx, y + n * dy) - f(x - n * dx, y - n * dy) for n in (1, 2))
                return (8 * near - far) / 12e-3

            return at

        total = 0
        for step in [(1e-3, 0), (0, 1e-3)][: self.dimension]:
            slope = derivative(lambda x, y: self.exact(k, x, y), *step)
            pull = derivative(lambda x, y: self.attraction(k, x, y), *step)

            def flux(x, y, slope=slope, pull=pull):
                return self.diffusion(k, x, y) * slope(x, y) - self.exact(k, x, y) * pull(x, y)

            total += derivative(flux, *step)(x, y)
        return total / self.exact(k, x, y)

    def attack(self, i, u):
        return PREDATION[i] / (1 + PREDATION[i] * self.handling_time[i] * u)

    def growth(self, x, y):
        u = self.exact(0, x, y)
        eaten = sum(self.attack(i, u) * self.exact(1 + i, x, y) for i in range(2))
        return (eaten - self.spreading(0, x, y)) / (1 - u / CAPACITY)

    def mortality(self, i, x, y):
        u, *w = (self.exact(k, x, y) for k in range(3))
        fights = CROWDING[i] * w[i] + AGGRESSION * RIVALRY[i, 1 - i] * w[1 - i]
        return self.attack(i, u) * u - fights + self.spreading(1 + i, x, y)

    def scenario(self, degree, mesh_size):
        def field(method, *first):
            return lambda x, y=0.0: method(*first, x, y)

        shape = {"interval": (0, 1)} if self.dimension == 1 else {"rectangle": (1, 1)}
        spread = [field(self.diffusion, k) if self.varying else DIFFUSION[k] for k in range(3)]
        return Scenario(
            domain=Domain(**shape, mesh_size=mesh_size, degree=degree),
            prey=Prey(
                diffusion=spread[0],
                growth=field(self.growth),
                capacity=CAPACITY,
                initial=field(self.exact, 0),
                edge=self.leak[0],
                predator_taxis=self.taxis[0],
            ),
            packs=Packs(
                diffusion=spread[1:],
                initial=[field(self.exact, k) for k in (1, 2)],
                mortality=[field(self.mortality, i) for i in range(2)],
                predation=PREDATION,
                crowding=CROWDING,
                handling_time=self.handling_time,
                aggression=AGGRESSION,
                rivalry=RIVALRY,
                edge=self.leak[1],
                prey_taxis=self.taxis[1],
                rival_taxis=self.taxis[2],
            ),
            time=Time(end=0.5),
        )

    def error(self, degree, mesh_size):
        """The mean cell size, and the L² error of each field."""
        state = evolve(self.scenario(degree, mesh_size), quiet=True).state
        mesh = state.nodes.mesh
        cell = basix.CellType.interval if self.dimension == 1 else basix.CellType.triangle
        points, weights = basix.make_quadrature(cell, 8)
        linear, own = (
            basix.create_element(basix.ElementFamily.P, cell, p).tabulate(0, points)[0, :, :, 0]
            for p in (1, degree)
        )
        places = linear @ mesh.points[mesh.cells]
        x, y = places[..., 0], places[..., 1] if self.dimension == 2 else 0.0
        exact = np.stack([self.exact(k, x, y) for k in range(3)], axis=-1)
        squares = (own @ state.densities[state.nodes.cells] - exact) ** 2
        integral = np.einsum("c,q,cqk->k", mesh.cell_areas, weights / weights.sum(), squares)
        return len(mesh.cells) ** (-1 / self.dimension), np.sqrt(integral)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("dimension", "handling_time", "leak", "varying", "taxis"),
    [(1, 0.1, 0.02, True, 0), (2, 0, 0, False, 0), (2, 0.1, 0.02, True, 0), (2, 0, 0, True, 1)],
    ids=["interval", "type I", "type II, varying diffusion, leaky edge", "taxis"],
)
def test_order_in_space(degree, dimension, handling_time, leak, varying, taxis, monkeypatch):
    # The search for narrow features would call these costly functions at 400,000 points.
    monkeypatch.setattr("fem_territory.habitat.probes.of_function", lambda *_: None)
    case = Manufactured(dimension, handling_time, leak, varying, taxis)
    coarse = {1: 1 / 32, 2: 1 / 12}[degree]
    (h1, e1), (h2, e2) = case.error(degree, coarse), case.error(degree, coarse / 2)
    assert np.log(e1 / e2) / np.log(h1 / h2) == pytest.approx([degree + 1] * 3, abs=0.1)
