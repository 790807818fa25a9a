"""Which pack of one result is which of the other, and whether their names can be trusted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fem_territory.analysis.change import Holdings, Overlap
from fem_territory.analysis.partition import NOBODY
from fem_territory.runtime.errors import first_few

type Summary = Mapping[str, Any]

_REMEDY = "Start one result from the other with --from, or compare two censuses."


@dataclass(frozen=True)
class Pack:
    """A pack that is alive in either result.

    Attributes:
        before, after: its column in each; None where it is not alive.
        parent: if it is in one result alone, the pack of the other from which it split.
    """

    name: str
    before: int | None
    after: int | None
    parent: str | None = None

    @property
    def status(self) -> str:
        return "gained" if self.before is None else "lost" if self.after is None else "kept"


class Matching:
    """Packs go by name. But a run names those born in it by their order of birth, so two runs may
    give one name to different packs. Those are told apart as "NAME (before)" and "NAME (after)".
    """

    def __init__(self, summaries: Sequence[Summary], held: Sequence[Holdings], shared: Overlap):
        self._summaries, self._areas = summaries, [own.areas for own in held]
        pairs = zip(shared.before.tolist(), shared.after.tolist(), strict=True)
        self._shared = dict(zip(pairs, shared.areas.tolist(), strict=True))
        self._lives = [{life["name"]: life for life in s.get("lineage") or ()} for s in summaries]
        old, new = self._columns = [
            {name: k for k, name in enumerate(own.partition.state.names) if own.partition.alive[k]}
            for own in held
        ]
        self._same = {name for name in old if name in new and self._is_one(name)}
        self.packs = [
            Pack(name, k, new[name])
            if name in self._same
            else Pack(self._label(name, 0), k, None, self._parent(name, 0))
            for name, k in old.items()
        ]
        self.packs += [
            Pack(self._label(name, 1), None, k, self._parent(name, 1))
            for name, k in new.items()
            if name not in self._same
        ]

    def _stayed(self, name: str) -> bool:
        """Whether half of the smaller of its two territories lies in the other."""
        i, j = (columns[name] for columns in self._columns)
        return self._shared.get((i, j), 0) >= min(self._areas[0][i], self._areas[1][j]) / 2

    def _is_one(self, name: str) -> bool:
        a, b = (lives.get(name, {}) for lives in self._lives)
        if a.get("parent") and b.get("parent"):
            return a["parent"] == b["parent"] and (a["birth"] == b["birth"] or self._stayed(name))
        if a.get("parent") or b.get("parent"):  # The other may have started from this state.
            return not _is_fresh(self._summaries[bool(a.get("parent"))])
        return True

    def _label(self, name: str, side: int) -> str:
        twice = name in self._columns[1 - side] and name in self._columns[side]
        return f"{name} ({('before', 'after')[side]})" if twice and name not in self._same else name

    def _parent(self, name: str, side: int) -> str | None:
        lives = self._lives[side]
        while name := lives.get(name, {}).get("parent"):
            if name in self._columns[1 - side] and (
                name in self._same or self._is_heir(name, side)
            ):
                return name
        return None

    def _is_heir(self, name: str, side: int) -> bool:
        """Whether a pack that has died on this side was the one that lives on the other."""
        return name not in self._columns[side] and not self._lives[side][name]["parent"]

    def doubts(self) -> Iterator[str]:
        """Why packs of one name are not the same pack, if they plainly are not."""
        held = [
            pack.name
            for pack in self.packs
            if pack.status == "kept" and self._areas[0][pack.before] and self._areas[1][pack.after]
        ]
        moved = [name for name in held if not self._stayed(name)]
        first, second = map(_starts, self._summaries)
        seeds = {summary["scenario"].get("packs", {}).get("seed") for summary in self._summaries}
        drawn = not all(map(_is_placed, self._summaries))
        if renamed := _renamed(first, second):
            yield (
                f"Packs were renumbered: {first_few(renamed)} was placed where a pack of another "
                "name was in the other result, so the changes by pack are partly those of names "
                "alone. Name the packs in both scenarios."
            )
        elif (
            all(old := self._columns) and old[0].keys().isdisjoint(old[1]) and not any(self._lives)
        ):
            yield (
                "No pack has the same name in both results, so all count as lost or gained, and "
                "all their ground as changing hands. If they are the same packs, name them alike."
            )
        elif moved and first and second and drawn and len(seeds) > 1 and first != second:
            yield (
                "The packs are unrelated: other seeds placed them, and they only share their "
                "names. So the changes by pack, and the ground that changed hands, mean nothing, "
                f"and the totals may differ by chance. {_REMEDY}"
            )
        elif len(moved) > len(held) / 2:
            yield (
                f"The packs may be unrelated: {len(moved)} of the {len(held)} that share a name "
                "lie mostly on other ground, as after other starts or a long time. If so, the "
                f"changes by pack mean nothing. {_REMEDY}"
            )

    def labels(self, side: int) -> dict[int, Pack | None]:
        """The pack in each column that holds ground."""
        found = {(pack.before, pack.after)[side]: pack for pack in self.packs}
        return {NOBODY: None} | {k: pack for k, pack in found.items() if k is not None}


def _is_fresh(summary: Summary) -> bool:
    """Whether it began from its scenario's own start, and not from a saved state."""
    start = summary.get("start") or {}
    return "centres" in start and "from" not in start


def _is_placed(summary: Summary) -> bool:
    packs = summary["scenario"].get("packs", {})
    return any(key in packs for key in ("centres", "lonlat", "relocations"))


def _starts(summary: Summary) -> dict[str, list[float]]:
    """The centre about which each pack of a fresh start began, or the den of each group."""
    if all("den" in pack for pack in summary["packs"]):
        return {pack["name"]: pack["den"] for pack in summary["packs"]}
    centres = (summary.get("start") or {}).get("centres") or ()
    names = (pack["name"] for pack in summary.get("lineage") or summary["packs"])
    return dict(zip(names, centres, strict=False))


def _renamed(first: Mapping[str, list[float]], second: Mapping[str, list[float]]) -> list[str]:
    if not first or not second:
        return []
    names, centres = list(first), np.array(list(first.values()))
    gaps, nearest = KDTree(centres).query(list(second.values()))
    return [
        name
        for name, gap, k in zip(second, gaps, nearest, strict=True)
        if gap <= 1e-9 * np.ptp(centres) and first.get(name, first[names[k]]) != first[names[k]]
    ]
