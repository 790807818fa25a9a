"""Say what a mesh was too coarse to keep of its barriers."""

from typing import Any

import numpy as np
import shapely

from fem_territory.domain.following.network import APART, TOUCHING, Network, groups
from fem_territory.domain.following.walks import Walk
from fem_territory.domain.mesh import Mesh
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import counted, first_few
from fem_territory.scenario.domain import Domain

_WEDGE = 2.5  # Within this many sides of a junction, lines at a sharp angle are bound to merge.
_SLIGHT = 0.02


def loss_notes(
    mesh: Mesh,
    network: Network,
    walks: list[Walk],
    sides: list[Indices],
    shore: Any,
    domain: Domain,
) -> list[str]:
    """At most one note each on closed gaps, on merged lines, and on what was dropped."""
    notes = []
    is_mesh = domain.file is not None and domain.file.suffix.lower() == ".msh"

    def note(samples: Indices, what: str) -> None:
        if len(samples):
            owners = np.unique(network.barrier[network.piece[samples]])
            keys, (x, y) = first_few([f"barriers.{k}" for k in owners]), network.xy[samples[0]]
            remedy = "give a finer mesh" if is_mesh else "lower mesh_size, or refine there"
            notes.append(
                f"{keys}: cells of {network.size[samples[0]]:.2g} {what}, as near "
                f"({x:.6g}, {y:.6g}); if that matters, {remedy}."
            )

    ends = network.ends
    places, slack = shapely.points(network.xy[ends]), 3 * TOUCHING * network.size[ends]
    ashore = shapely.dwithin(shore, places, slack)
    end, _ = shapely.STRtree(network.lines).query(places.ravel(), "dwithin", slack.ravel())
    free = (np.bincount(end, minlength=ends.size).reshape(-1, 2) == 1) & ~ashore
    free &= np.diff(network.nodes) != 0
    held = set(np.concatenate(sides).ravel().tolist())
    lost = np.array([len(own) == 1 or held.isdisjoint(own) for own, _ in walks])

    gaps = _closed_gaps(mesh, network, walks, ashore, free & ~lost[:, None])
    note(gaps, f"close {counted(len(gaps), 'gap')} at the end of a line")
    merged = _merged(mesh, network, walks, network.xy[np.append(ends[~free], gaps)])
    note(merged, "merge lines that run close to each other, to the edge or to a border")
    short = ends[lost & free.any(axis=1) & (network.spans > 5 * _SLIGHT), 0]
    pens = _lost_enclosures(network, mesh.points[np.concatenate(sides)], mesh)
    counts = ((len(short), "short line"), (len(pens), "small enclosure"))
    dropped = np.concatenate([short, pens])
    note(dropped, "leave out " + " and ".join(counted(*count) for count in counts if count[0]))
    told = network.barrier[network.piece[np.concatenate([merged, dropped])]]
    return notes + [
        f"barriers.{k}: has no effect, since it only runs along the edge of the region, or is "
        "far shorter than a cell."
        for k, own in enumerate(sides)
        if not len(own) and k not in told
    ]


def _closed_gaps(
    mesh: Mesh, network: Network, walks: list[Walk], ashore: Any, free: Any
) -> Indices:
    """A sample for each vertex where an end meets what it did not: the edge, or another line."""
    homes = np.array([(own[0], own[-1]) for own, _ in walks])
    # Ends belong together if they touch, or if the piece between them has shrunk to a point.
    first = np.unique(network.nodes, return_index=True)[1]
    shrunk = 2 * np.flatnonzero([len(own) == 1 for own, _ in walks])
    pairs = [np.column_stack([np.arange(homes.size), first[network.nodes.ravel()]])]
    group = groups(np.vstack([*pairs, np.column_stack([shrunk, shrunk + 1])]), homes.size)
    landed = np.isin(group, group[ashore.ravel()])
    closed = np.isin(homes.ravel(), mesh.boundary_vertices) & ~landed
    visits = np.bincount(np.concatenate([own for own, _ in walks]))
    closed |= free.ravel() & (visits[homes.ravel()] > 1)
    kinds = np.unique(np.column_stack([homes.ravel(), group]), axis=0)[:, 0]
    closed |= (np.bincount(kinds)[homes.ravel()] > 1) & ~landed
    return network.ends.ravel()[closed][np.unique(homes.ravel()[closed], return_index=True)[1]]


def _merged(mesh: Mesh, network: Network, walks: list[Walk], junctions: Floats) -> Indices:
    """Samples where a line is drawn to a vertex that is not on it."""
    visits = [
        (piece, vertex)
        for piece, walk in enumerate(walks)
        for vertex, stray in zip(*walk, strict=True)
        if stray > 10 * TOUCHING
    ]
    piece, vertex = np.array(visits, dtype=int).reshape(-1, 2).T
    places, size = shapely.points(mesh.points[vertex]), network.size[network.ends[piece, 0]]
    excused = shapely.STRtree(shapely.points(junctions)).query(places, "dwithin", _WEDGE * size)[0]
    found = np.setdiff1d(np.arange(len(piece)), excused)
    samples = []
    for (first, last), xy in zip(
        network.ends[piece[found]], mesh.points[vertex[found]], strict=True
    ):
        samples.append(first + np.linalg.norm(network.xy[first : last + 1] - xy, axis=1).argmin())
    return np.array(samples, dtype=int)


def _lost_enclosures(network: Network, sides: Floats, mesh: Mesh) -> Indices:
    """A sample beside each space between the lines that has no counterpart in the mesh."""
    xy = network.xy.copy()
    first = np.unique(network.nodes, return_index=True)[1]
    xy[network.ends] = xy[network.ends.ravel()[first]][network.nodes]
    true = shapely.get_parts(shapely.polygonize(shapely.linestrings(xy, indices=network.piece)))
    size = network.size[network.tree.query(shapely.get_coordinates(shapely.centroid(true)))[1]]
    # A wide one is kept for sure, and a hairline between two copies of a line is none.
    width = 2 * shapely.area(true) / shapely.length(true) / size
    true = true[(width > 10 * TOUCHING) & (width < APART)]
    if not len(true):
        return np.zeros(0, int)
    every = shapely.linestrings(np.vstack([sides, mesh.points[mesh.boundary_vertices]]))
    meshed = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(every))))
    kept = shapely.STRtree(true).query(shapely.point_on_surface(meshed), "within")[1]
    lost = shapely.point_on_surface(np.delete(true, kept))
    return network.tree.query(shapely.get_coordinates(lost))[1]
