"""Which packs there are, and where the scenario puts them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.habitat.centres import check_centres
from fem_territory.model import Floats
from fem_territory.scenario import Packs


@dataclass(frozen=True, eq=False)
class Roster:
    """The names of the packs, with their centres or their fixes if the scenario gives any."""

    names: tuple[str, ...]
    centres: Floats | None = None
    fixes: Any = None
    notes: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)


def read_roster(packs: Packs, mesh: Mesh) -> Roster:
    count = packs._known_count()
    if count is None or packs.lonlat is not None:
        raise NotImplementedError("centres from files and in degrees")
    names = packs.names or tuple(f"pack_{pack}" for pack in range(count))
    if packs.centres is None:
        return Roster(names)
    centres = np.array(packs.centres)
    return Roster(names, centres, notes=check_centres(centres, mesh, "packs.centres"))
