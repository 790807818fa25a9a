"""Collar fixes: whose they are, which of them can be used, and what is said of the rest."""

import difflib
import re
import unicodedata
from collections.abc import Mapping

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.domain.plane import is_none, to_plane
from fem_territory.habitat.collars import Collars, read_collars
from fem_territory.habitat.fix_columns import tidied
from fem_territory.habitat.fix_doubts import period_notes, repeats
from fem_territory.habitat.places import inside
from fem_territory.habitat.relocations import KEY, Fixes, Track
from fem_territory.runtime import limits
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError, counted, first_few, suggestion
from fem_territory.scenario.sources import Relocations

_FEW = 10
_read_ahead: dict[tuple[object, ...], Collars] = {}
"""What was read for the last hull, until the mesh of that hull asks for it."""


def fixes_for_region(source: Relocations, key: str) -> tuple[list[Floats], str | None]:
    """The chosen places of each group as the file has them, and their coordinate system."""
    _read_ahead.clear()
    collars = _read_ahead[_mark(source, key)] = read_collars(source, None, key)
    usable = collars.usable & np.isfinite(collars.xy).all(axis=1)
    if not usable.any():
        raise _no_numbers(source, key)
    groups, rows = _groups(source, collars, usable, key), _by_animal(collars, usable)
    places = [collars.xy[np.concatenate([rows[one] for one in own])] for own in groups.values()]
    return places, collars.crs


def read_fixes(source: Relocations, mesh: Mesh, key: str = KEY) -> Fixes:
    if mesh.dimension == 1:
        raise InputError(f"{key}: needs a 2D region; give centres on an interval")
    collars = _read_ahead.pop(_mark(source, key), None)
    if collars is None or is_none(collars.crs) != (mesh.crs is None):
        collars = read_collars(source, mesh, key)
    name, notes, usable = source.file.name, list(collars.notes), collars.usable
    names, animal, xy = collars.names, collars.animal, collars.xy

    placed = np.full_like(xy, np.inf)
    rows = usable & np.isfinite(xy).all(axis=1)
    placed[rows] = to_plane(xy[rows], collars.crs, mesh, key, strict=False)
    impossible = usable & ~(np.abs(placed) <= limits.MAGNITUDE).all(axis=1)
    if not (usable & ~impossible).any():
        to_plane(xy[rows], collars.crs, mesh, key)  # Names a point that is no place.
        raise _no_numbers(source, key)
    usable &= ~impossible

    groups = _groups(source, collars, usable, key)
    grouped = list(dict.fromkeys(one for group in groups.values() for one in group))
    ungrouped = usable & ~np.isin(names, grouped)[animal]
    usable &= ~ungrouped
    within = usable.copy()
    within[usable] = inside(placed[usable], mesh)

    fixes, times = _by_animal(collars, within), collars.times
    spans = (np.ptp(times[own]) for own in fixes.values() if times is not None and len(own))
    if not any(spans):  # One date for each animal is that of its capture, or of its whole track.
        times = None
    packs = {}
    for pack, group in groups.items():
        packs[pack] = [
            Track(one, placed[fixes[one]], None if times is None else times[fixes[one]])
            for one in group
            if len(fixes[one])
        ]
        if not packs[pack]:
            remedy = "list the others in groups" if within.any() else "check crs, x and y"
            raise InputError(f"{key}: no fix of {pack!r} in {name} is in the region; {remedy}")
        if absent := [one for one in group if not len(fixes[one])]:
            lacks = f"{'starts' if key == KEY else 'is'} without {', '.join(absent)}"
            notes.append(f"{key}: {pack} {lacks}: no fix in the region.")

    total = collars.total
    counts = {"rows": total, "used": int(within.sum())}
    first = f"{collars.unit} {collars.lines[impossible.argmax()]}"
    strays = first_few(sorted(names[np.unique(animal[ungrouped])].tolist(), key=natural))
    for fact, (rows, reason) in {
        "not_chosen": (np.ones(total - len(xy), dtype=bool), "do not meet where"),
        **collars.left_out,
        "impossible": (impossible, f"have an unreadable or impossible place (first at {first})"),
        "ungrouped": (ungrouped, f"are of animals in no group ({strays})"),
        "outside": (usable & ~within, "lie outside the region"),
    }.items():
        counts[fact] = int(rows.sum())
        if rows.any():
            notes.append(f"{key}: {rows.sum():,} of {total:,} fixes {reason}, and are left out.")
    if source.groups is None:
        if lost := sorted(set(fixes) - set(groups) - {""}, key=natural):
            fate = "starts no pack" if key == KEY else "makes no group"
            notes.append(f"{key}: {first_few(lost)} {fate}, having no fix that is usable.")
        notes += _doubts({one: len(fixes[one]) for one in groups}, key)
    used = np.concatenate([fixes[one] for one in grouped])
    whose = np.repeat(np.arange(len(grouped)), [len(fixes[one]) for one in grouped])
    twice, said = repeats(xy[used], None if times is None else times[used], whose, grouped, key)
    notes += period_notes(packs, collars.dated, key) + said
    dated = collars.dated and times is not None
    return Fixes(packs, source.bandwidth, counts | twice, tuple(notes), dated)


def _mark(source: Relocations, key: str) -> tuple[object, ...]:
    saved = source.file.stat()
    return key, repr(source), saved.st_mtime_ns, saved.st_size


def _no_numbers(source: Relocations, key: str) -> InputError:
    name = source.file.name
    return InputError(f"{key}: no fix in {name} has numbers for its place; check x and y")


def _by_animal(collars: Collars, chosen: np.ndarray) -> dict[str, Indices]:
    """The chosen rows of each animal, in order of time."""
    rows = np.flatnonzero(chosen)
    animal = collars.animal[rows]
    rows = rows[np.lexsort((rows if collars.times is None else collars.times[rows], animal))]
    ends = np.bincount(animal, minlength=len(collars.names)).cumsum()
    return dict(zip(collars.names.tolist(), np.split(rows, ends[:-1]), strict=True))


def _groups(
    source: Relocations, collars: Collars, usable: np.ndarray, key: str
) -> Mapping[str, tuple[str, ...]]:
    """The animals of each pack. Lone animals are sorted, whatever the order of the rows."""
    known = set(collars.names.tolist()) - {""}
    seen = set(collars.names[np.unique(collars.animal[usable])].tolist())
    if source.groups is None:
        groups: dict[str, tuple[str, ...]] = {one: (one,) for one in sorted(seen, key=natural)}
    else:
        groups = {pack: tuple(map(tidied, group)) for pack, group in source.groups.items()}
    if not 1 <= len(groups) <= limits.PACKS:
        raise InputError(
            f"{key}: makes {len(groups):,} packs; check id, or give 1 to {limits.PACKS:,} groups"
        )
    chosen = " that meets where" if source.where else ""
    for pack, group in groups.items():
        for animal in group:
            if animal not in known:
                raise InputError(
                    f"{key}.groups.{pack}: {source.file.name} has no animal {animal!r}{chosen}; "
                    f"{suggestion(animal, sorted(known))}"
                )
        if (source.start or source.end) and seen.isdisjoint(group):
            raise InputError(
                f"{key}.groups.{pack}: has no usable fix from start to end; widen them, or drop it"
            )
    return groups


def _doubts(counts: Mapping[str, int], key: str) -> list[str]:
    """Notes on names that may be slips, since each makes a group of its own.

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
        f"{key}: {counted(len(doubts), 'name')} may be mistyped, yet each makes a group of its "
        f"own: {first_few(doubts)}. Correct the file, or list the animals in groups."
    ]


def _bare(name: str) -> str:
    plain = re.sub(r"(?<!\d)0+(?=\d)|\.0+$", "", unicodedata.normalize("NFKD", name.casefold()))
    return re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", plain)


def natural(name: str) -> tuple[str, str]:
    """The order in which F9 comes before F10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
