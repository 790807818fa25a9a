"""The home ranges of some groups, on a whole mesh."""

from dataclasses import dataclass

from fem_territory.domain.mesh import Nodes
from fem_territory.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class SpaceUse:
    """Where each group spends its time, and where it marks.

    Attributes:
        nodes: of linear elements, after any scaling.
        dens: of shape (groups, dimension).
        densities: of shape (nodes, groups). Each integrates to 1, and is 0 off its den's island.
        scent: each group's marks, in the same shape.
        fixes: the places of each group's fixes, or nothing if there are no data.
    """

    nodes: Nodes
    names: tuple[str, ...]
    dens: Floats
    densities: Floats
    scent: Floats
    fixes: tuple[Floats, ...] = ()
