"""Starting densities estimated from collar fixes, with a Gaussian kernel."""

import itertools
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fem_territory import limits
from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.plane import to_plane
from fem_territory.errors import InputError, suggestion
from fem_territory.habitat.fields import Evaluated
from fem_territory.habitat.places import coordinate_columns, inside
from fem_territory.model import Floats
from fem_territory.scenario.sources import Relocations
from fem_territory.text import TextTable, read_table

KEY = "packs.relocations"

_ANIMAL = (
    *("individual-local-identifier", "animal id", "animal", "individual id", "individual"),
    *("id", "name", "tag-local-identifier", "collar id", "pack"),
)
_FLAGS = {
    **dict.fromkeys(("true", "t", "1", "yes", "", "na", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "f", "0", "no", "falsch", "faux", "falso"), False),
}
_REACH = 6
"""The kernel is cut off at this many bandwidths."""
_BINS_PER_BANDWIDTH, _MOST_BINS = 8, 1500


@dataclass(frozen=True, eq=False)
class Fixes:
    """For each pack, the fixes of each of its animals that lie within the region."""

    packs: Mapping[str, list[Floats]]
    bandwidth: float | None
    counts: Mapping[str, int]
    notes: tuple[str, ...]

    def share_out(self, nodes: Nodes, out: Floats) -> Evaluated:
        """Write each pack's kernel density to ``out``, scaled to a total of area / n.

        The animals of a pack weigh the same, however many fixes each has. The default bandwidth is
        the normal reference rule, σ N^(−1/6) with σ² the mean of the variances of x and y.
        """
        from scipy.spatial import KDTree

        mesh = nodes.mesh
        cells = KDTree(mesh.points[mesh.cells].mean(axis=1))
        notes, facts = list(self.notes), {}
        for pack, (name, animals) in enumerate(self.packs.items()):
            points = np.vstack(animals)
            weights = np.concatenate([np.full(len(own), 1 / len(own)) for own in animals])
            weights /= len(animals)
            variance = (weights @ (points - weights @ points) ** 2).mean()
            # 1 / Σ w² is the effective number of fixes.
            wanted = self.bandwidth or np.sqrt(variance) * (weights @ weights) ** (1 / 6)
            # A kernel much narrower than the cells would fall between the nodes.
            corners = mesh.points[mesh.cells[cells.query(points)[1]]]
            sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
            bandwidth = float(max(wanted, np.median(sides) / 2))
            if self.bandwidth is not None and bandwidth > wanted:
                notes.append(
                    f"{KEY}: the bandwidth for {name} is raised to {bandwidth:.3g}, half the "
                    "size of the cells."
                )
            density = kernel_density(points, weights, bandwidth, nodes.points)
            out[:, pack] = density * (mesh.area / len(self.packs) / (nodes.weights @ density))
            facts[name] = {"fixes": len(points), "bandwidth": bandwidth}
        return Evaluated(None, tuple(notes), {KEY: {**self.counts, "packs": facts}})


def kernel_density(fixes: Floats, weights: Floats, bandwidth: float, points: Floats) -> Floats:
    """Σ weight · N(fix, bandwidth²) at the points, by linear binning: the cost is not a product."""
    from scipy import ndimage

    low = fixes.min(axis=0) - _REACH * bandwidth
    extent = fixes.max(axis=0) + _REACH * bandwidth - low
    step = max(bandwidth / _BINS_PER_BANDWIDTH, extent.max() / _MOST_BINS)
    bins = np.zeros((extent / step).astype(int) + 2)
    corner, part = np.divmod((fixes - low) / step, 1)
    for shift in itertools.product((0, 1), repeat=2):
        share = np.where(shift, part, 1 - part).prod(axis=1)
        np.add.at(bins, tuple((corner.astype(int) + shift).T), weights * share)
    # Binning and interpolation each add step²/6 to the variance.
    sigma = np.sqrt(max((bandwidth / step) ** 2 - 1 / 3, 0))
    smooth = ndimage.gaussian_filter(bins, sigma, mode="constant", truncate=_REACH)
    return ndimage.map_coordinates(smooth, ((points - low) / step).T, order=1) / step**2


def read_fixes(source: Relocations, mesh: Mesh) -> Fixes:
    if mesh.dimension == 1:
        raise InputError(f"{KEY}: needs a 2D region; give centres on an interval")
    table, name = read_table(source.file, source.encoding), source.file.name
    columns, crs = coordinate_columns(table, source.crs, mesh, KEY, (source.x, source.y))
    xy = np.column_stack([table.numbers(column, missing=True) for column in columns])
    animals = _animals(table, source)

    hidden = ~_visible(table)
    incomplete = ~hidden & (np.isnan(xy).any(axis=1) | (animals == ""))
    usable = ~hidden & ~incomplete
    if not usable.any():
        raise InputError(f"{KEY}: {name} has no visible fix with a place and an animal; check it")
    groups = _groups(source, set(animals.tolist()) - {""}, set(animals[usable].tolist()))
    ungrouped = usable & ~np.isin(animals, [one for group in groups.values() for one in group])
    usable &= ~ungrouped
    within = usable.copy()
    if usable.any():
        xy[usable] = to_plane(xy[usable], crs, mesh, KEY)
        within[usable] = inside(xy[usable], mesh)

    packs, notes = {}, []
    for pack, group in groups.items():
        fixes = {animal: xy[within & (animals == animal)] for animal in group}
        packs[pack] = [own for own in fixes.values() if len(own)]
        if not packs[pack]:
            remedy = "list the others in groups" if within.any() else "check crs, x and y"
            raise InputError(f"{KEY}: no fix of {pack!r} in {name} is in the region; {remedy}")
        if absent := [animal for animal, own in fixes.items() if not len(own)]:
            notes.append(f"{KEY}: {pack} starts without {', '.join(absent)}: no fix in the region.")
    counts = {"rows": len(table), "used": int(within.sum())}
    for fact, rows, reason in (
        ("not_visible", hidden, "are flagged as not visible"),
        ("incomplete", incomplete, "lack a place or an animal"),
        ("ungrouped", ungrouped, "are of animals in no group"),
        ("outside", usable & ~within, "lie outside the region"),
    ):
        counts[fact] = int(rows.sum())
        if rows.any():
            notes.append(
                f"{KEY}: {rows.sum():,} of {len(table):,} fixes {reason}, and are left out."
            )
    return Fixes(packs, source.bandwidth, counts, tuple(notes))


def _animals(table: TextTable, source: Relocations) -> np.ndarray:
    """The animal of each row, or "" if it has none."""
    column = table.column(source.id) if source.id else table.find(*_ANIMAL)
    if column is None:
        raise InputError(
            f"{KEY}.id: no column of {source.file.name} is known to name the animal; "
            f"{suggestion('', table.header)}"
        )
    animals = ["" if animal == "NA" else _tidy(animal) for animal in table.text(column)]
    if source.id is None and len(set(animals)) == len(animals) > 2:
        raise InputError(
            f"{KEY}.id: column {table.header[column]!r} of {source.file.name} differs in every "
            "row, like a row number; name the column of animals"
        )
    spellings: dict[str, str] = {}
    for animal in dict.fromkeys(animals):
        other = spellings.setdefault(animal.casefold(), animal)
        if other != animal and source.groups is None:
            problem = f"is also written {other!r}; spell it one way, or list the animals in groups"
            raise table.fault(animals.index(animal), column, problem)
    return np.array(animals)


def _visible(table: TextTable) -> np.ndarray:
    if (column := table.find("visible")) is None:
        return np.ones(len(table), dtype=bool)
    flags = [_FLAGS.get(cell.lower()) for cell in table.text(column)]
    if None in flags:
        raise table.fault(flags.index(None), column, "is not a flag; write true or false")
    return np.array(flags)


def _groups(source: Relocations, known: set[str], seen: set[str]) -> Mapping[str, tuple[str, ...]]:
    """The animals of each pack. Lone animals are sorted, whatever the order of the rows."""
    if source.groups is None:
        groups: dict[str, tuple[str, ...]] = {one: (one,) for one in sorted(seen, key=_natural)}
    else:
        groups = {pack: tuple(map(_tidy, group)) for pack, group in source.groups.items()}
    if not 1 <= len(groups) <= limits.PACKS:
        raise InputError(
            f"{KEY}: makes {len(groups):,} packs; check id, or give 1 to {limits.PACKS:,} groups"
        )
    for pack, group in groups.items():
        for animal in group:
            if animal not in known:
                raise InputError(
                    f"{KEY}.groups.{pack}: {source.file.name} has no animal {animal!r}; "
                    f"{suggestion(animal, sorted(known))}"
                )
    return groups


def _tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def _natural(name: str) -> tuple[str, str]:
    """The order in which F9 comes before F10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
