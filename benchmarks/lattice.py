"""Speed of the lattice kernel beside a textbook one, and of the two-predator grid.

Run as ``python benchmarks/lattice.py``. Times are CPU time on one core, the best of five,
without compilation.
"""

import time

import numba
import numpy as np

from fem_territory.light import lattice, two_predators

SIZE = 300


@numba.njit
def textbook(grid, attempts, awareness, exchange):
    """The same game, as it is usually written: four draws from np.random, and branches."""
    size = len(grid)
    for _ in range(attempts):
        x, y = np.random.randint(size), np.random.randint(size)  # noqa: NPY002
        way = np.random.randint(4)  # noqa: NPY002
        u = (x + (1, -1, 0, 0)[way]) % size
        v = (y + (0, 0, 1, -1)[way]) % size
        a, b = np.int64(grid[x, y]), np.int64(grid[u, v])
        r = np.random.random() * (2 + awareness + exchange)  # noqa: NPY002
        if r < 1:
            if a and b and (b - a) % 3 == 1:
                grid[u, v] = 0
            elif a and b and (a - b) % 3 == 1:
                grid[x, y] = 0
        elif r < 2:
            if a == 0 or b == 0:
                grid[x, y] = grid[u, v] = a + b
        elif r < 2 + exchange:
            grid[x, y], grid[u, v] = b, a
        elif a and b and abs(a - b) == 3:
            grid[u, v] = 0


def best_seconds(*tasks):
    """Take turns, so that a busy machine slows every task alike."""
    seconds = np.empty((6, len(tasks)))
    for turn, task in np.ndindex(seconds.shape):
        start = time.process_time()
        tasks[task]()
        seconds[turn, task] = time.process_time() - start
    return seconds[1:].min(axis=0)


def compare_kernels(mobility, awareness):
    ours = lattice.Lattice(size=SIZE, mobility=mobility, awareness=awareness).advance(200)
    grid = ours.sites
    fast, slow = best_seconds(
        lambda: ours.advance(400),
        lambda: textbook(grid, 20 * SIZE**2, awareness, ours.game.exchange),
    )
    fast, slow = 400 * SIZE**2 / fast, 20 * SIZE**2 / slow
    print(
        f"lattice, L = {SIZE}, M = {mobility:g}, k = {awareness:g}: {fast / 1e6:.0f} million "
        f"attempts/s, textbook {slow / 1e6:.1f} million, ratio {fast / slow:.1f}"
    )


if __name__ == "__main__":
    for mobility in (1e-5, 1e-3):
        for awareness in (2.0, 20.0):
            compare_kernels(mobility, awareness)
    (grid_seconds,) = best_seconds(lambda: [two_predators.grid(model) for model in ("I", "II")])
    print(f"two predators, 2 × 240 runs of 10,000 days: {grid_seconds:.2f} s")
