"""Collar fixes: whose they are, which of them can be used, and what is said of the rest."""

import difflib
import re
import unicodedata
from collections.abc import Mapping

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.domain.plane import to_plane
from fem_territory.files.table import TextTable
from fem_territory.habitat.fix_columns import animal_column, fields_of, flagged, names_of, tidied
from fem_territory.habitat.places import inside
from fem_territory.habitat.points import read_points
from fem_territory.habitat.relocations import KEY, Fixes, Track
from fem_territory.runtime import limits
from fem_territory.runtime.errors import InputError, counted, first_few, suggestion
from fem_territory.scenario.sources import Relocations

_FEW = 10


def read_fixes(source: Relocations, mesh: Mesh, key: str = KEY) -> Fixes:
    if mesh.dimension == 1:
        raise InputError(f"{key}: needs a 2D region; give centres on an interval")
    name = source.file.name
    notes: list[str] = []
    table, xy, crs = read_points(source, fields_of(source), mesh, key, notes)
    names, animal = _animals(table, source, key, notes)

    hidden = flagged(table, key, notes)
    incomplete = ~hidden & (np.isnan(xy).any(axis=1) | (names == "")[animal])
    usable = ~hidden & ~incomplete
    if not usable.any():
        raise InputError(f"{key}: {name} has no visible fix with a place and an animal; check it")
    placed = np.full_like(xy, np.inf)
    rows = usable & np.isfinite(xy).all(axis=1)
    placed[rows] = to_plane(xy[rows], crs, mesh, key, strict=False)
    impossible = usable & ~(np.abs(placed) <= limits.MAGNITUDE).all(axis=1)
    if not (usable & ~impossible).any():
        to_plane(xy[rows], crs, mesh, key)  # Names a point that is no place.
        raise InputError(f"{key}: no fix in {name} has numbers for its place; check x and y")
    usable &= ~impossible

    seen = set(names[np.unique(animal[usable])].tolist())
    groups = _groups(source, set(names.tolist()) - {""}, seen, key)
    grouped = {one for group in groups.values() for one in group}
    ungrouped = usable & ~np.isin(names, list(grouped))[animal]
    usable &= ~ungrouped
    within = usable.copy()
    within[usable] = inside(placed[usable], mesh)

    order = np.flatnonzero(within)[np.argsort(animal[within], kind="stable")]
    sizes = np.bincount(animal[within], minlength=len(names))
    fixes = dict(zip(names.tolist(), np.split(placed[order], sizes.cumsum()[:-1]), strict=True))
    packs = {}
    for pack, group in groups.items():
        packs[pack] = [Track(one, fixes[one], None) for one in group if len(fixes[one])]
        if not packs[pack]:
            remedy = "list the others in groups" if within.any() else "check crs, x and y"
            raise InputError(f"{key}: no fix of {pack!r} in {name} is in the region; {remedy}")
        if absent := [one for one in group if not len(fixes[one])]:
            notes.append(f"{key}: {pack} starts without {', '.join(absent)}: no fix in the region.")

    counts = {"rows": len(table), "used": int(within.sum())}
    first = f"{table.unit} {table.lines[impossible.argmax()]}"
    strays = first_few(sorted(seen - grouped, key=natural))
    for fact, rows, reason in (
        ("not_visible", hidden, "are flagged as not visible or as outliers"),
        ("incomplete", incomplete, "lack a place or an animal"),
        ("impossible", impossible, f"have an unreadable or impossible place (first at {first})"),
        ("ungrouped", ungrouped, f"are of animals in no group ({strays})"),
        ("outside", usable & ~within, "lie outside the region"),
    ):
        counts[fact] = int(rows.sum())
        if rows.any():
            notes.append(
                f"{key}: {rows.sum():,} of {len(table):,} fixes {reason}, and are left out."
            )
    if source.groups is None:
        if lost := sorted(set(fixes) - seen - {""}, key=natural):
            notes.append(f"{key}: {first_few(lost)} starts no pack, having no fix that is usable.")
        notes += _doubts({one: len(fixes[one]) for one in groups}, key)
    return Fixes(packs, source.bandwidth, counts, tuple(notes))


def _animals(
    table: TextTable, source: Relocations, key: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The names of the animals, with "" for none, and the index among them of each row."""
    column = animal_column(table, source, key, notes)
    cells = table.text(column)
    tidy = names_of(cells)
    spellings: dict[str, str] = {}
    for cell, animal in tidy.items():
        other = spellings.setdefault(animal.casefold(), animal)
        if other != animal and source.groups is None:
            problem = f"is also written {other!r}; spell it one way, or list the animals in groups"
            raise table.fault(cells.index(cell), column, problem)
    index = {animal: k for k, animal in enumerate(dict.fromkeys(tidy.values()))}
    return np.array(list(index)), np.array([index[tidy[cell]] for cell in cells])


def _groups(
    source: Relocations, known: set[str], seen: set[str], key: str
) -> Mapping[str, tuple[str, ...]]:
    """The animals of each pack. Lone animals are sorted, whatever the order of the rows."""
    if source.groups is None:
        groups: dict[str, tuple[str, ...]] = {one: (one,) for one in sorted(seen, key=natural)}
    else:
        groups = {pack: tuple(map(tidied, group)) for pack, group in source.groups.items()}
    if not 1 <= len(groups) <= limits.PACKS:
        raise InputError(
            f"{key}: makes {len(groups):,} packs; check id, or give 1 to {limits.PACKS:,} groups"
        )
    for pack, group in groups.items():
        for animal in group:
            if animal not in known:
                raise InputError(
                    f"{key}.groups.{pack}: {source.file.name} has no animal {animal!r}; "
                    f"{suggestion(animal, sorted(known))}"
                )
    return groups


def _doubts(counts: Mapping[str, int], key: str) -> list[str]:
    """Notes on names that may be slips, since each starts a pack as large as any other.

    Those are names with a handful of fixes beside animals with many, names that differ only in
    punctuation, accents or zeros, and rare ones whose letters are nearly those of a common one.
    """
    doubts, most = [], max(counts.values())
    bare = {name: _bare(name) for name in counts}
    digits = {name: re.findall(r"\d+", name) for name in counts}
    ranked = sorted(counts, key=lambda name: -counts[name])
    earlier: dict[object, list[int]] = {}
    for rank, name in enumerate(ranked):
        few = counts[name] < _FEW and counts[name] * _FEW <= most
        like = [earlier.setdefault(mark, []) for mark in (bare[name], tuple(digits[name]))]
        others = ranked[:rank] if few else [ranked[k] for k in sorted({*like[0], *like[1]})]
        for ranks in like:
            ranks.append(rank)
        common = {
            bare[other]: other
            for other in reversed(others)
            if bare[other] == bare[name]
            or (counts[other] >= 3 * counts[name] and (few or digits[other] == digits[name]))
        }
        close = difflib.get_close_matches(bare[name], common, n=1, cutoff=0.6 if few else 0.79)
        if few or close:
            fixes = "1 fix" if counts[name] == 1 else f"{counts[name]:,} fixes"
            doubts.append(f"{name!r} ({fixes}{f', for {common[close[0]]!r}?' if close else ''})")
    if not doubts:
        return []
    return [
        f"{key}: {counted(len(doubts), 'name')} may be mistyped, yet each starts a pack as large "
        f"as any other: {first_few(doubts)}. Correct the file, or list the animals in groups."
    ]


def _bare(name: str) -> str:
    plain = re.sub(r"(?<!\d)0+(?=\d)|\.0+$", "", unicodedata.normalize("NFKD", name.casefold()))
    return re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", plain)


def natural(name: str) -> tuple[str, str]:
    """The order in which F9 comes before F10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
