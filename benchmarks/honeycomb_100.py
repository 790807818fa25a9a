"""The steady honeycomb of 100 packs and its stability, beside Bloch waves on the endless one.

python benchmarks/honeycomb_100.py [--cells 16 24]

The Bloch waves share no code with the package. They are by finite differences on a triangular
grid, with the default rates. Those modes of the rhombus that are even about its short diagonal
tile the plane by reflection, and so are Bloch waves. The first has the wave number 4π / (3 × side).
"""

import argparse
import itertools
import math
import resource
import time

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs, spsolve

from fem_territory import Scenario, steady_state

SPACING, ROWS, AGGRESSION, CAPACITY = 6.0, 10, 35.0, 1000.0
AXES = np.array([[1, 0], [0.5, math.sqrt(3) / 2]])
SIDE = SPACING * (ROWS - 1)


def rhombus(cells: int) -> None:
    corners = SIDE * np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ AXES
    centres = SPACING * np.array(list(itertools.product(range(ROWS), repeat=2))) @ AXES
    domain = {"polygon": corners.tolist(), "mesh_size": SPACING / cells * (1 + 1e-9)}
    began = time.process_time()
    scenario = Scenario(domain=domain, packs={"centres": centres.tolist()})
    found = steady_state(scenario, quiet=True).summary
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    totals = np.reshape([pack["total"] for pack in found["packs"]], (ROWS, ROWS))[1:-1, 1:-1]
    print(
        f"  {found['nodes']:,} nodes: {time.process_time() - began:.0f} s of CPU, "
        f"{megabytes:.0f} MB at most so far\n"
        f"  {found['living_packs']} packs, the inner ones with totals of {totals.min():.5f} to "
        f"{totals.max():.5f}; residual {found['residual']:.1e}\n"
        f"  {found['stability']}: {np.round(np.array(found['eigenvalues']) @ [1, 1j], 6)} "
        f"± {found['eigenvalue_accuracy']:.0e}",
        *found["notes"],
        sep="\n  ",
        flush=True,
    )


class Endless:
    """The prey on one cell of the lattice, and one pack on a patch that holds all its tail."""

    def __init__(self, cells: int) -> None:
        span = np.arange(-2 * cells, 2 * cells + 1)
        points = np.array(list(itertools.product(span, span)))
        self.step = SPACING / cells
        radius = np.linalg.norm(points @ AXES, axis=1) * self.step
        inside = (radius <= 1.4 * SPACING) | (np.abs(points) <= cells / 2 + 1).all(axis=1)
        points, radius = points[inside], radius[inside]
        index = {point: k for k, point in enumerate(map(tuple, points.tolist()))}
        links = [
            (k, index[a + i, b + j])
            for (a, b), k in index.items()
            for i, j in ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1))
            if (a + i, b + j) in index
        ]
        near = sparse.csr_array((np.ones(len(links)), np.transpose(links)))
        self.laplacian = (near - 6 * sparse.eye_array(len(points))) * 2 / (3 * self.step**2)
        home = (points + cells // 2) % cells - cells // 2
        self.cell, self.images = np.unique([index[a, b] for a, b in home], return_inverse=True)
        self.shifts = (home - points) @ AXES * self.step

        u, w = np.full(len(self.cell), 1.5), 1.5 / (1 + np.exp(4 * (radius - SPACING / 2)))
        for pace in (*[3.0] * 15, *np.geomspace(1, 1e-3, 15)):  # Implicit Euler steps.
            matrix, change = self.linearised(u, w, np.zeros(2))
            step = spsolve(pace * sparse.eye_array(len(change), format="csc") - matrix.real, change)
            u, w = u + step[: len(u)], np.maximum(w + step[len(u) :], w / 10)
        assert np.abs(change).max() < 1e-8
        self.u, self.w, self.total = u, w, w.sum() * self.step**2 * AXES[1, 1]

    def linearised(self, u, w, wave):
        """The Jacobian for a wave vector, and the rates of change."""
        entries = self.images, np.arange(len(w))
        fold = sparse.csr_array((np.exp(1j * self.shifts @ wave), entries))
        unfold, packs, diagonal = fold.conj().T, np.bincount(self.images, w), sparse.diags_array
        spread = self.laplacian[self.cell] @ unfold
        prey = 1 - u / CAPACITY - packs
        pack = u[self.images] - 1 - AGGRESSION * (packs[self.images] - w)
        rivals = AGGRESSION * diagonal(w) @ (unfold @ fold - sparse.eye_array(len(w)))
        blocks = [
            [spread + diagonal(prey - u / CAPACITY), -diagonal(u) @ fold],
            [diagonal(w) @ unfold, self.laplacian + diagonal(pack) - rivals],
        ]
        change = np.append(spread.real @ u + prey * u, self.laplacian @ w + pack * w)
        return sparse.block_array(blocks, format="csc"), change

    def eigenvalues(self, wave):
        """Rightmost first, out to beyond the cycles of predators and prey."""
        values = eigs(self.linearised(self.u, self.w, wave)[0], 20, sigma=0.5)[0]
        assert np.abs(values - 0.5).max() > 2
        return values[np.argsort(-values.real)]


def bloch(cells: int) -> None:
    endless, first = Endless(cells), 4 * math.pi / (3 * SIDE)
    # By symmetry, these stand for the whole zone.
    steps = [(a, b) for a in range(1, ROWS) for b in range(a + 1) if 2 * a + b <= 2 * (ROWS - 1)]
    found = {step: endless.eigenvalues(first * (step @ AXES)) for step in steps}
    worst = max(found, key=lambda step: found[step][0].real)
    print(f"  Endless: total {endless.total:.5f}; of {len(steps)} waves, {worst} is the rightmost")
    found[0, 0] = endless.eigenvalues(np.zeros(2))
    for step in dict.fromkeys([worst, (0, 0), (1, 0), (1, 1), (2, 0), (6, 6), (ROWS - 1, 0)]):
        print(f"    {step}: {np.round(found[step][:3], 6)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs="+", default=[16, 24], help="between two packs")
    sizes = parser.parse_args().cells
    for cells in sizes:
        print(f"Mesh size {SPACING / cells:.4g}")
        rhombus(cells)
    print(f"Bloch waves at mesh size {SPACING / min(sizes):.4g}")
    bloch(min(sizes))
