"""Estimate how the explicit path would scale to many ranks, which cannot be measured here.

DOLFINx's partitioner cuts a real mesh into that many parts, whose halos and neighbours are counted.
The kernel's speed is measured. The network's is assumed.
"""

import math

import numpy as np
from kernel import stage_in_run
from work import honeycomb

import fem_territory.runtime.parallel
from fem_territory.domain.build import build_mesh

LATENCY, BYTES_A_SECOND = 2e-6, 1e9  # For each message, and for each rank.
PYTHON_A_MESSAGE, PYTHON_A_STAGE = 2e-6, 10e-6
ROW_BYTES, STAGES_A_STEP, REDUCTIONS_A_STEP = 96, 60, 3


def cut(mesh, parts):
    """The most nodes, ghosts and neighbouring parts that any part has."""
    import dolfinx

    kind = dolfinx.mesh.CellType.triangle
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.none, 2)
    cells = [mesh.cells.astype(np.int64).ravel()]
    of_cell = partitioner(fem_territory.runtime.parallel.SELF, parts, [kind], cells).array
    owner = np.empty(len(mesh.points), int)
    order = np.random.default_rng(0).permutation(len(of_cell))  # Shared nodes go to either side.
    owner[mesh.cells[order]] = of_cell[order, None]
    here, there = (
        mesh.cells[:, [0, 0, 1, 1, 2, 2]].ravel(),
        mesh.cells[:, [1, 2, 0, 2, 0, 1]].ravel(),
    )
    crossing = owner[here] != owner[there]
    ghosts = np.unique([owner[here[crossing]], there[crossing]], axis=1)
    neighbours = np.unique([ghosts[0], owner[ghosts[1]]], axis=1)
    return [int(np.bincount(items).max()) for items in (owner, ghosts[0], neighbours[0])]


if __name__ == "__main__":
    a_node = min(stage_in_run(0.125, 9) for _ in range(5)) / 9409
    mesh = build_mesh(honeycomb(0.012).domain)
    print(f"{len(mesh.points):,} nodes at {a_node * 1e9:.1f} ns each")
    for ranks in (2, 8, 64, 1024):
        nodes, ghosts, messages = cut(mesh, ranks)
        exchange = messages * (LATENCY + 2 * PYTHON_A_MESSAGE) + ghosts * ROW_BYTES / BYTES_A_SECOND
        reducing = REDUCTIONS_A_STEP * 2 * math.log2(ranks) * LATENCY / STAGES_A_STEP
        stage = nodes * a_node + PYTHON_A_STAGE + exchange + reducing
        speed_up = len(mesh.points) * a_node / stage
        counts = f"{ranks:,} | {nodes:,} | {ghosts:,} | {messages}"
        print(f"| {counts} | {stage * 1e6:,.0f} µs | {speed_up:.0f} × |")
