"""The paper's Table 1, as printed and as computed."""

from dataclasses import dataclass

from fem_territory.light.patches.model import TwoPatch
from fem_territory.light.patches.states import State, steady_states

_PRINTED = {
    1000: (1.000000000, 33.00000000, 1.000000000, 33.00000000),
    1010: (1.036370925, 33.07433937, 0.9653313619, 32.95021445),
    1015: (1.074868882, 33.17381736, 0.9320140124, 32.92539437),
    1020: (1.100598745, 33.25055797, 0.9114645403, 32.92320726),
    1030: (1.140164553, 33.38238717, 0.8822598022, 32.94018541),
    1050: (1.200526588, 33.61072042, 0.8426276092, 33.00836211),
    1100: (1.313535754, 34.10544965, 0.7815757376, 33.24970043),
}


@dataclass(frozen=True, eq=False)
class TableRow:
    """The ``printed`` (u₁, v₁, u₂, v₂), and the ``computed`` state."""

    printed: tuple[float, float, float, float]
    computed: State

    @property
    def difference(self) -> float:
        """The largest gap between the two."""
        (u1, u2), (v1, v2) = self.computed.prey, self.computed.predators
        return float(max(abs(x - y) for x, y in zip((u1, v1, u2, v2), self.printed, strict=True)))


def table() -> list[TableRow]:
    """For each d2 of Table 1, the state of the example that has most prey in the first patch."""
    return [TableRow(row, steady_states(TwoPatch(), d2)[0]) for d2, row in _PRINTED.items()]
