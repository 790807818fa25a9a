"""Each kind of summary in a few lines: a headline, then sentences, with rounded numbers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from fem_territory.output.report.page import shown
from fem_territory.runtime.errors import counted

type Summary = Mapping[str, Any]

_MODEL = "A model's result, and no forecast."


def _rough(value: Any, digits: int = 2) -> str:
    return shown(float(f"{value:.{digits}g}") if isinstance(value, float) else value, 4)


def _span(values: Sequence[float], unit: str = "", digits: int = 2) -> str:
    ends = dict.fromkeys(_rough(float(end(values)), digits) for end in (min, max))
    return f"{' to '.join(ends)} {unit}".rstrip()


def _closing(summary: Summary, words: str = _MODEL) -> list[str]:
    count = len(summary.get("notes", ()))
    words += f" See {counted(count, 'note')} in summary['notes']." * bool(count)
    return [words.strip()] if words else []


def _fate(summary: Summary) -> str:
    if "stability" in summary:
        return {
            "stable": "Settled, and stable.",
            "unstable": "In balance but unstable, so it would not last.",
        }.get(summary["stability"], "In balance, but its stability is in doubt.")
    if summary.get("equations", {}).get("seasonal"):
        return "Not settled: the rates change with time."
    if (settled := summary.get("settled", summary.get("stopped_steady") or None)) is None:
        return "Not known to have settled."
    return "Settled." if settled else "Not settled, so this may change."


def of_state(summary: Summary, area_unit: str) -> list[str]:
    packs, unit = summary["packs"], summary["scenario"]["units"]["time"]
    alive, lived = sum(pack["alive"] for pack in packs), len(summary.get("lineage") or packs)
    when = "in a steady state"
    if summary.get("time") is not None:
        when = f"at t = {shown(summary['time'])} {unit}".rstrip()
    sizes = [pack.get("territory_area", pack.get("territory_length")) for pack in packs]
    held = [size for size in sizes if size]
    predators, prey = float(sum(pack["total"] for pack in packs)), summary["prey"]["total"]
    return [
        f"{alive:,} of {counted(lived, 'pack')} alive {when}. {_fate(summary)}",
        f"{f'Territory size: {_span(held, area_unit)}' if held else 'No territories'}. "
        f"Totals in the model's units: predators {_rough(predators)}, prey {_rough(prey)}.",
        *_closing(summary),
    ]


def of_states(summaries: Sequence[Summary]) -> list[str]:
    rows = [
        f"{k}: {one['stability']}, {counted(one['living_packs'], 'pack')}."
        for k, one in enumerate(summaries[:6])
    ]
    return [
        f"{counted(len(summaries), 'steady state')}; more may exist.",
        " ".join([*rows, *["..."] * (len(summaries) > len(rows))]),
        _MODEL,
    ]


def of_census(summary: Summary) -> list[str]:
    count, settled = summary["count"], summary["settled"]
    fate = f"Not settled in {settled.count(False)} of {counted(len(settled), 'start')}."
    if all(settled):
        fate = f"Settled, in {counted(len(settled), 'start')}."
    mean = _rough(float(count["mean"]), 2 if count["mean"] < 100 else 3)
    ends = f", from {count['low']:,} to {count['high']:,}" * (count["low"] < count["high"])
    return [f"Packs: about {mean}{ends}. {fate}", *_closing(summary)]


def of_ranges(summary: Summary, area_unit: str) -> list[str]:
    packs, fitted = summary["packs"], summary.get("estimates")
    rates = [
        f"{name} {_rough(one['value'])} ({_rough(one['low'])} to {_rough(one['high'])})"
        for name, one in (fitted or {}).items()
        if name != "preference"
    ]
    gone = len(summary.get("without", ()))
    return [
        f"Settled ranges of {counted(len(packs), 'group')}{f', without {gone} more' * bool(gone)}, "
        f"at {'fitted' if fitted else 'given'} rates.",
        f"Size of the 95% ranges: {_span([pack['home_range_95'] for pack in packs], area_unit)}.",
        *([f"With 95% intervals: {', '.join(rates)}."] if fitted else []),
        *_closing(summary),
    ]


def of_diagram(summary: Summary, stable: Sequence[bool]) -> list[str]:
    kinds = Counter(point["kind"] for point in summary["special_points"])
    nouns = {"fold": "fold", "branch": "branch point", "hopf": "Hopf point"}
    found = ", ".join(counted(count, nouns.get(kind, kind)) for kind, count in kinds.items())
    branches = len(summary["branches"])
    return [
        f"Steady states as {summary['parameter']} goes from {shown(summary['from'])} to "
        f"{shown(summary['to'])}{'' if summary['complete'] else ', not complete'}.",
        f"{branches} branch{'es' * (branches != 1)}, with {found or 'no special point'}. "
        f"Stable at {sum(stable):,} of {counted(len(stable), 'point')}.",
        *_closing(summary),
    ]


def of_sweep(summary: Summary, table: Mapping[str, Any]) -> list[str]:
    done = table["status"] != "failed"
    word, good = "settled", table.get("settled")
    if summary["solve"] == "steady":
        word, good = "stable", table["stability"] == "stable"
    fate = "Not known to have settled." if good is None else f"{(good == 1).sum():,} {word}."
    return [
        f"{counted(summary['points'], 'point')} over {' and '.join(summary['grid'])}.",
        f"{fate} {summary['failed_points']:,} failed. "
        f"Packs alive: {_span(table['living_packs'][done], digits=6)}.",
        *_closing(summary),
    ]


def of_spectrum(summary: Summary) -> list[str]:
    lines = [
        f"{kind.title()}: {', '.join(_rough(value, 4) for value in summary[kind][:4])}"
        + (", ..." if len(summary[kind]) > 4 else ".")
        for kind in ("dirichlet", "neumann")
    ]
    most = (summary.get("bounds") or {}).get("max_packs_by_count")
    bound = f"At most {shown(most)} strong rivals: a bound, and no forecast."
    head = f"The lowest {counted(len(summary['dirichlet']), 'eigenvalue')} of each kind."
    return [head, *lines, *_closing(summary, "" if most is None else bound)]
