"""From the starts of a census to its figures and notes."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import first_few
from fem_territory.scenario import Scenario
from fem_territory.tasks.census_starts import Outcome, Start, seed_of
from fem_territory.tasks.census_watch import BLOCK, Tally

_ROUND_OFF = 1e-9
# What a run says of itself, and a census has its own words for.
_OF_ONE_RUN = re.compile(
    r"Packs split, first|The (run|count of packs) has not settled|\d+ of \d+ packs (died out|grow)"
    r"|Events removed"
)


@dataclass(frozen=True, eq=False)
class Findings:
    """``arrays`` are the times, the counts by start, and the two maps."""

    nodes: Nodes
    results: dict[str, Any]
    notes: list[str]
    arrays: tuple[Floats, Floats, Floats]


def is_seedless(scenario: Scenario) -> bool:
    """Whether the seed neither places packs nor splits them."""
    if (packs := scenario.packs) is None:
        return False
    placed = packs.centres or packs.lonlat or packs.relocations
    return packs.split_at == math.inf and bool(placed or (packs.count or 1) == 1)


def summarise(
    scenario: Scenario,
    mesh: Mesh,
    unit: float,
    outcomes: Sequence[Outcome],
    outline: Mapping[str, Any] | None,
) -> Findings:
    """Every start weighs the same, however long it ran."""
    done = {k: found for k, found in enumerate(outcomes) if isinstance(found, Start)}
    if not done:
        raise next(error for error in outcomes if not isinstance(error, Start))
    nodes = Nodes(mesh, scenario.domain.degree).scaled(scenario.domain.scale)
    tallies = [start.tally for start in done.values()]
    rows = [_row(seed_of(scenario, k), found) for k, found in enumerate(outcomes)]
    means = np.array([tally.count for tally in tallies])
    packs, ground, squares = np.mean([tally.sizes for tally in tallies], axis=0)
    spans = np.array([tally.times[-1] - tally.since for tally in tallies])
    births, deaths = np.sum([(tally.births, tally.deaths) for tally in tallies], axis=0)
    gains = [row["gain"] for row in rows if row["gain"] is not None]
    predators = [tally.predators for tally in tallies]
    alike = len(tallies) > 1 and np.ptp(predators) <= _ROUND_OFF * max(predators)
    independent = len(tallies) > 1 and not alike
    splits = scenario.packs is not None and scenario.packs.split_at < math.inf
    results = {
        "area": nodes.mesh.area,
        "nodes": len(nodes),
        "count": {
            "mean": means.mean(),
            "low": min(tally.low for tally in tallies),
            "high": max(tally.high for tally in tallies),
        },
        "count_error": means.std(ddof=1) / math.sqrt(len(means)) if independent else None,
        "counts": [row["count"] for row in rows],
        "settled": [row["settled"] for row in rows],
        "lasting_counts": None if splits else sorted({t.low for t in tallies if t.settled}),
        "territory": {
            "mean": ground / packs if packs else None,
            "spread": math.sqrt(max(squares * packs - ground**2, 0.0)) / packs if packs else None,
        },
        "lifetime": means @ spans / deaths if deaths else None,
        "turnover": births / spans.sum(),
        "gain": np.mean(gains) if gains else None,
        "starts": rows,
        "time_unit": unit,
        "length_unit": "km" if nodes.mesh.crs else scenario.units.length,
        "outline": outline,
        "mesh": dict(mesh.facts),
    }
    notes = [*_on_failures(rows), *_on_settling(scenario, unit, done), *_of_runs(done)]
    if alike:
        notes.append(
            "All starts are alike, or mirror each other, so the seed has no say in the count. For "
            "different ones, place several packs by packs.count alone."
        )
    places = np.mean([tally.places for tally in tallies], axis=0)
    series = _series({k: start.tally for k, start in done.items()}, len(outcomes))
    return Findings(nodes, results, notes, (*series, places))


def _row(seed: int, found: Outcome) -> dict[str, Any]:
    if not isinstance(found, Start):
        lacking = dict.fromkeys(("count", "low", "high", "since", "time", "gain"))
        return {"seed": seed, "settled": False, **lacking, "error": str(found)}
    tally = found.tally
    return {
        "seed": seed,
        **{key: getattr(tally, key) for key in ("settled", "count", "low", "high", "since")},
        "time": tally.times[-1],
        "gain": tally.predators / found.alone if found.alone else None,
        "error": None,
    }


def _series(tallies: Mapping[int, Tally], starts: int) -> tuple[Floats, Floats]:
    """Each time at which some count changes, and all counts from then on."""
    times = np.unique(np.concatenate([tally.times for tally in tallies.values()]))
    counts = np.full((len(times), starts), np.nan)
    for start, tally in tallies.items():
        own = times <= tally.times[-1]
        counts[own, start] = tally.counts[np.searchsorted(tally.times, times[own], "right") - 1]
    return times, counts


def _named(starts: Sequence[int]) -> str:
    return f"Start{'s' * (len(starts) > 1)} {first_few([str(start) for start in starts])}"


def _on_failures(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for start, row in enumerate(rows):
        if row["error"]:
            yield f"Start {start} failed, and is left out: {row['error']}."


def _on_settling(scenario: Scenario, unit: float, done: Mapping[int, Start]) -> Iterator[str]:
    assert scenario.time is not None and scenario.packs is not None
    if restless := [k for k, start in done.items() if not start.tally.settled]:
        end = scenario.time.end
        later = max(2 * end, 5 * BLOCK * unit)
        yield (
            f"{_named(restless)} had not settled by t = {end:.4g}, so the count may yet change. "
            f"To go on, add --resume --set time.end={later:.4g} "
            f"--set time.tolerance={scenario.time.tolerance:g}."
        )
    if scenario.packs.split_at == math.inf and not any(event.add for event in scenario.events):
        yield (
            "Without packs.split_at, packs can only die. So the count is what is left of each "
            "start at its end, and the region may have room for more."
        )
    elif scenario.packs.split_at < math.inf and (
        still := [k for k, start in done.items() if _is_at_rest(start.tally)]
    ):
        yield (
            f"{_named(still)} came to rest, with no turnover. Such a count depends on the start, "
            "and other counts may last as well."
        )
    if empty := [k for k, start in done.items() if not start.tally.counts[-1]]:
        yield f"{_named(empty)} ended with no pack alive."


def _is_at_rest(tally: Tally) -> bool:
    return tally.settled and tally.low > 1 and not (tally.births or tally.deaths)


def _of_runs(done: Mapping[int, Start]) -> Iterator[str]:
    """Each kind of note once, in the words of the first start that has it."""
    kinds: dict[str, dict[int, str]] = {}
    for k, start in done.items():
        for note in start.notes:
            if not _OF_ONE_RUN.match(note):
                kinds.setdefault(re.sub(r"[\d.,]+", "", note), {}).setdefault(k, note)
    for found in kinds.values():
        note = next(iter(found.values()))
        common = list(found.values()) == [note] * len(done)
        yield note if common else f"{_named(list(found))}: {note}"
