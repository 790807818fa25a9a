"""A scenario's fixes and dens, to draw on maps."""

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.habitat.fixes import read_fixes
from fem_territory.habitat.roster import read_centres
from fem_territory.output.picture import Marks
from fem_territory.runtime.errors import InputError
from fem_territory.tasks.job import Job


def read_marks(job: Job, mesh: Mesh, table: str = "packs") -> Marks | None:
    """Those of ``[packs]`` or ``[ranges]``, for the mesh as built. Dens default to the mean fix."""
    keys, scale = getattr(job.scenario, table), job.scenario.domain.scale
    if keys is None or mesh.dimension == 1:
        return None
    try:
        key, source = f"{table}.relocations", keys.relocations
        groups = read_fixes(source, mesh, key).packs if source else {}
        given = table == "ranges" and keys.dens is not None
        roster = read_centres(keys.dens, mesh, "ranges.dens") if given else None
    except InputError as error:  # That is no reason to lose the map.
        job.note([f"{error}. The map shows no fixes or dens."])
        return None
    names = roster.names if roster and set(roster.names) == set(groups) else groups
    fixes = [scale * np.vstack([track.places for track in groups[name]]) for name in names]
    if roster and roster.centres is not None:
        return Marks(fixes, scale * roster.centres)
    return Marks(fixes, np.array([own.mean(axis=0) for own in fixes])) if fixes else None
