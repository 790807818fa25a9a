"""The rates that vary in space, as the solver had them. They outlast the files that gave them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.files.folder import ResultsFolder
from fem_territory.model.equations import PACK_RATES, PREY_RATES
from fem_territory.output import store
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import first_few

if TYPE_CHECKING:
    from fem_territory.fem.problem import Problem
    from fem_territory.habitat.habitat import Habitat

HABITAT = "habitat.npz"

_MOST_APART = 4  # Different fields of one rate. Of more, the least, mean and greatest are kept.


class Varying(NamedTuple):
    """The values of a key at each node or in each cell. ``whose`` is "" if all packs share them."""

    key: str
    whose: str
    values: Floats
    by_cell: bool = False


def write_habitat(folder: ResultsFolder, problem: "Problem") -> None:
    """On rank 0, beside the problem's mesh. Rates that change with t are those at 0."""
    assert problem.founding is not None
    write_varying(folder, varying_in(problem.founding, problem.space.whole), problem.space.scale)


def write_varying(folder: ResultsFolder, fields: Sequence[Varying], scale: float) -> None:
    labels = [(one.key, one.whose, one.by_cell) for one in fields]
    arrays = {f"field_{k}": np.asarray(one.values, np.float32) for k, one in enumerate(fields)}
    store.write_archive(folder, HABITAT, {"fields": labels, "scale": scale, **arrays})


def read_habitat(folder: Path) -> tuple[Nodes | None, list[Varying]]:
    """The fields, and if there are any, their nodes."""
    stored = store.read_archive(folder / HABITAT)
    fields = [
        Varying(key, whose, stored[f"field_{k}"].astype(float), by_cell)
        for k, (key, whose, by_cell) in enumerate(stored["fields"])
    ]
    if not fields:
        return None, []
    nodes = store.read_nodes(folder).scaled(stored["scale"])
    if any(len(one.values) != len(nodes.cells if one.by_cell else nodes) for one in fields):
        raise store.damaged(folder / HABITAT)
    return nodes, fields


def varying_in(habitat: "Habitat", nodes: Nodes) -> list[Varying]:
    rates = habitat.rates
    keys = {name: f"prey.{name}" for name in PREY_RATES if name in rates.terms.used}
    keys |= {name: f"packs.{name}" for name in PACK_RATES if name in rates.terms.used}
    keys |= {name: key for name, (key, _) in rates.terms.fields.items()}
    each: list[tuple[str, Sequence[float | Floats]]] = [
        *((key, list(rates.arrays[name].T)) for name, key in keys.items()),
        ("prey.diffusion", habitat.diffusion[:1]),
        ("packs.diffusion", habitat.diffusion[1:]),
    ]
    for kind, fields in habitat.taxis.items():
        each.append((f"{'prey' if kind == 'predator_taxis' else 'packs'}.{kind}", fields))
    # These may be level at t = 0 alone.
    later = {
        ".".join(one.key.split(".")[:2]) for one in habitat.seasons if len(one.formula.names) > 1
    }
    return [
        _compact(key, whose, values, nodes)
        for key, fields in each
        for whose, values in _distinct(fields, habitat.names, level_too=key in later).items()
    ]


def _distinct(
    fields: Sequence[float | Floats], names: Sequence[str], *, level_too: bool
) -> Mapping[str, Floats]:
    """Each different field of a rate under the names of its packs, unless all are level."""
    arrays = [np.asarray(one) for one in {id(one): one for one in fields}.values()]
    if not any(one.size > 1 and (level_too or one.min() < one.max()) for one in arrays):
        return {}
    shape = max((one.shape for one in arrays), key=len)
    groups: list[tuple[Floats, list[str]]] = []
    for name, one in zip(names, fields, strict=False):
        same = (packs for field, packs in groups if field is one or np.array_equal(field, one))
        if (packs := next(same, None)) is None:
            groups.append((one, packs := []))  # type: ignore[arg-type]
        packs.append(name)
        if len(groups) > _MOST_APART:
            least, total, most = np.full(shape, np.inf), np.zeros(shape), np.full(shape, -np.inf)
            for field in fields:
                least, total, most = (
                    np.minimum(least, field),
                    total + field,
                    np.maximum(most, field),
                )
            found = {"least": least, "mean": total / len(fields), "greatest": most}
            return {f"{word} of {len(fields):,} packs": field for word, field in found.items()}
    if len(groups) == 1:
        return {"": groups[0][0]}
    return {_named(packs): np.broadcast_to(field, shape) for field, packs in groups}


def _named(packs: Sequence[str]) -> str:
    return first_few(packs) if len(packs) <= 2 else f"{packs[0]} and {len(packs) - 1:,} more"


def _compact(key: str, whose: str, values: Floats, nodes: Nodes) -> Varying:
    """Values at the corners of cells are either level in each cell, or continuous."""
    if values.ndim == 1:
        return Varying(key, whose, values)
    if (values == values[:, :1]).all():
        return Varying(key, whose, values[:, 0], by_cell=True)
    corners = nodes.cells.ravel()
    return Varying(key, whose, np.bincount(corners, values.ravel()) / np.bincount(corners))
