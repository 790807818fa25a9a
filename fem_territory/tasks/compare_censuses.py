"""The figures and notes of a comparison of two censuses."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from fem_territory.analysis.difference import LEVEL, difference
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.overlay import same_mesh
from fem_territory.output.change import SIDES, Change, Field
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import counted
from fem_territory.scenario.differences import differences
from fem_territory.tasks.census_watch import Tally
from fem_territory.tasks.compare_states import to_one_mesh

type Summary = Mapping[str, Any]

_PLACING = ("count", "centres", "lonlat", "relocations")


def compare_censuses(
    summaries: Sequence[Summary], nodes: tuple[Nodes, Nodes], tallies: Sequence[Sequence[Tally]]
) -> tuple[dict[str, Any], list[str], Change]:
    """The results, the notes and the maps. ``tallies`` are of the starts that did not fail."""
    rows = [[row for row in summary["starts"] if not row["error"]] for summary in summaries]
    # Starts that are all alike tell no more than one.
    counts = [
        1 if s["count_error"] is None else len(r) for s, r in zip(summaries, rows, strict=True)
    ]
    one_mesh = same_mesh(*nodes)
    paired = min(counts) > 1 and _are_paired(summaries, rows, one_mesh)
    samples = [_samples(r[:n], t[:n]) for r, t, n in zip(rows, tallies, counts, strict=True)]
    means = {
        name: difference(samples[0][name], samples[1][name], paired=paired)
        for name in samples[0]
        if all(None not in own[name] for own in samples)
    }
    results = {
        "same_mesh": one_mesh,
        "paired": paired,
        "starts": dict(zip(SIDES, counts, strict=True)),
        "means": means,
    }
    places = [np.array([tally.places for tally in own]) for own in tallies]
    fields = {
        name: Field(*(own[:, k].mean(axis=0) for own in places))
        for k, name in enumerate(("border", "refuge"))
    }
    chance = Field(*(_half_width(own[:, 0]) for own in places)) if min(counts) > 1 else None
    notes = list(_notes(rows, counts))
    if not one_mesh:
        notes.append(
            f"The meshes differ, which the intervals do not allow for. {to_one_mesh(nodes)}"
        )
    return results, notes, Change(nodes, fields, chance=chance)


def _samples(rows: Sequence[Summary], tallies: Sequence[Tally]) -> dict[str, list[Any]]:
    return {
        "count": [tally.count for tally in tallies],
        "predators": [tally.predators for tally in tallies],
        "territory": [t.sizes[1] / t.sizes[0] if t.sizes[0] else None for t in tallies],
        "gain": [row["gain"] for row in rows],
    }


def _half_width(values: Floats) -> Floats:
    """Of the interval for the mean of each column."""
    count = len(values)
    return stdtrit(count - 1, (1 + LEVEL) / 2) * values.std(axis=0, ddof=1) / np.sqrt(count)


def _are_paired(
    summaries: Sequence[Summary], rows: Sequence[Sequence[Summary]], one_mesh: bool
) -> bool:
    """Whether start k began alike in both. A seed may place packs elsewhere on another mesh."""
    seeds = [[row["seed"] for row in own] for own in rows]
    before, after = (summary["scenario"] for summary in summaries)
    keys = {tuple(row["key"].split(".")[:2]) for row in differences(before, after)}
    placed = any(key in before["packs"] for key in _PLACING[1:])
    alike = keys.isdisjoint(("packs", key) for key in _PLACING)
    return seeds[0] == seeds[1] and alike and (one_mesh or placed)


def _notes(rows: Sequence[Sequence[Summary]], counts: Sequence[int]) -> Iterator[str]:
    for side, own, count in zip(SIDES, rows, counts, strict=True):
        if count == 1:
            which = "has one start" if len(own) == 1 else "has starts that are all alike"
            yield (
                f"The census {side} {which}, so it has no spread, and nothing tells the difference "
                "from chance. Give it --starts 4 or more, with packs placed by packs.count."
            )
        if restless := sum(not row["settled"] for row in own):
            yield (
                f"In the census {side}, {restless} of {counted(len(own), 'start')} had not "
                "settled, so the difference may be partly the passing of time. The intervals do "
                "not allow for that."
            )
