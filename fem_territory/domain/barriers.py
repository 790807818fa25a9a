"""Make a finished mesh follow the lines of barriers."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.runtime.arrays import Indices
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.barriers import Barrier
from fem_territory.scenario.domain import Domain

__all__ = ["follow_barriers"]


def follow_barriers(
    mesh: Mesh, domain: Domain, barriers: Sequence[Barrier]
) -> tuple[Mesh, list[Indices]]:
    """A conforming mesh of the same region, and for each barrier the inner facets that lie on it.

    Facets are rows of vertices. One is listed once for each line that falls on it.
    """
    if not barriers:
        return mesh, []
    if mesh.dimension == 1:
        return _on_interval(mesh, [barrier.at or 0.0 for barrier in barriers])
    # Imported late, so that an interval loads no GIS library.
    from fem_territory.domain.following.refit import follow_lines

    return follow_lines(mesh, domain, barriers)


def _on_interval(mesh: Mesh, places: list[float]) -> tuple[Mesh, list[Indices]]:
    """Equal cells between each barrier and the next."""
    left, right = mesh.points[[0, -1], 0]
    size, notes = (right - left) / len(mesh.cells), list(mesh.notes)
    for k, at in enumerate(places):
        if not left + 1e-6 * size < at < right - 1e-6 * size:
            raise InputError(
                f"barriers.{k}.at: {at:g} is not inside the interval; "
                f"give a point between {left:g} and {right:g}"
            )
    stops = np.unique([left, *places, right])
    stops = stops[np.diff(stops, prepend=-np.inf) > 1e-6 * size]
    if (gaps := np.diff(stops)).min() < size / 5:
        k = int(np.abs(np.array(places) - stops[gaps.argmin()]).argmin())
        notes.append(
            f"barriers.{k}: is only {gaps.min():.2g} from another or from an end. So short a "
            "cell makes explicit steps dearer; move it if you can."
        )
    stretches = [
        np.linspace(a, b, max(1, int((b - a) / size + 0.5001)), endpoint=False)
        for a, b in pairwise(stops)
    ]
    x = np.concatenate([*stretches, [right]])
    cells = np.arange(len(x) - 1)[:, None] + np.arange(2)
    fitted = replace(mesh, points=x[:, None], cells=cells, notes=tuple(notes))
    return fitted, [np.array([[np.abs(x - at).argmin()]]) for at in places]
