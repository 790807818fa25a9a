"""The findings of a summary in plain words and tables. Any figure may be absent, null or "inf"."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

from fem_territory.model.equations import PAPER
from fem_territory.output.report.page import Section, Table, shown
from fem_territory.runtime.errors import first_few

type Summary = Mapping[str, Any]

_NAMES = ("name", "neighbours", "parent")  # Shown as they are, even if one is "inf".
_MOST_OPEN, _MOST_ROWS = 30, 3000
_KINDS = {
    "fold": ("tipping point (fold)", "the state turns back, and beyond this value it is gone"),
    "branch": (
        "branch point",
        "other steady states split off, such as a division into territories",
    ),
    "hopf": ("onset of cycles (Hopf)", "predators and prey begin, or cease, to oscillate"),
}


@dataclass(frozen=True)
class Measures:
    """What ground and time are measured in. On an interval, areas are lengths."""

    length: str
    time: str
    flat: bool = True

    @property
    def extent(self) -> str:
        return "area" if self.flat else "length"

    @property
    def area_unit(self) -> str:
        return self.length and self.length + "²" * self.flat

    def area(self, value: Any) -> str:
        return f"{shown(value)} {self.area_unit}".rstrip()

    def duration(self, value: float) -> str:
        return f"{shown(value, 3)} {self.time or 'time units'}"


def _finite(value: Any) -> bool:
    return isinstance(value, int | float)


def headed(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _size(pack: Summary) -> float:
    return pack.get("territory_area", pack.get("territory_length"))


def _settled(summary: Summary) -> bool | None:
    """Whether a run had stopped changing; None if its summary does not tell."""
    return summary.get("settled", summary.get("stopped_steady") or None)


def _seasonal(summary: Summary) -> bool:
    return bool(summary.get("equations", {}).get("seasonal"))


def _splits(summary: Summary) -> int:
    return sum(life["parent"] is not None for life in summary.get("lineage") or ())


def _lived(summary: Summary) -> int:
    """The packs of a summary leave out the dead whose places later packs have taken."""
    return len(summary.get("lineage") or summary["packs"])


def outcome(summary: Summary, measures: Measures) -> str:
    """How many packs live, on how much ground, and whether that may yet change."""
    passing = _settled(summary) is False and any(pack["alive"] for pack in summary["packs"])
    cause = "The rates change with time" if _seasonal(summary) else "The run has not settled"
    if _splits(summary):
        passing = _settled(summary) is not True and any(pack["alive"] for pack in summary["packs"])
        cause = "Packs split and die"
    return _census(summary, measures) + f" {cause}, so this may change." * passing


def _census(summary: Summary, measures: Measures) -> str:
    packs, lived = summary["packs"], _lived(summary)
    alive = sum(pack["alive"] for pack in packs)
    sizes = sorted(_size(pack) for pack in packs if _size(pack) > 0)
    if not alive:
        return "The pack has died out." if lived == 1 else "Every pack has died out."
    if alive == 1:
        return "The pack is alive." if lived == 1 else f"One of {lived} packs is alive."
    living = f"{alive} of {lived} packs are alive"
    if _splits(summary):
        living = f"{alive} packs are alive, of {lived:,} that have lived"
    if not sizes:
        return f"{living}, but they are evenly mixed, so there are no territories."
    if len(sizes) == 1:
        return f"{living}, but only one is anywhere the densest."
    least, most = shown(sizes[0]), measures.area(sizes[-1])
    span = most if least == shown(sizes[-1]) else f"{least} to {most}"
    holders = "They" if len(sizes) == alive else f"{len(sizes)} of them"
    return f"{living}. {holders} hold territories with {measures.extent}s of {span}."


def headline(summary: Summary, measures: Measures) -> dict[str, str]:
    packs = summary["packs"]
    alive = "packs alive so far" if _settled(summary) is False else "packs alive"
    count, splits = sum(pack["alive"] for pack in packs), _splits(summary)
    figures = {alive: f"{count} of {len(packs)}"}
    if splits:
        figures = {"packs alive now": shown(count), "splits": shown(splits)}
    figures |= {
        "predators in all": shown(sum(pack["total"] for pack in packs)),
        "prey in all": shown(summary["prey"]["total"]),
        f"{measures.extent} of the region": measures.area(summary["area"]),
    }
    if _finite(summary.get("gain")):
        figures["gain over one pack alone"] = shown(summary["gain"])
    if "stability" in summary:
        figures["after a disturbance"] = summary["stability"]
    return figures


def pack_section(summary: Summary, measures: Measures) -> Section:
    packs, unit = summary["packs"], measures.area_unit
    columns = {
        "name": "Pack",
        "alive": "Alive",
        "total": "Total",
        f"territory_{measures.extent}": headed("Territory", unit),
        "perimeter": headed("Perimeter", measures.length),
        "home_range_50": headed("50% home range", unit),
        "home_range_95": headed("95% home range", unit),
        "touches_edge": "At the edge",
        "neighbours": "Neighbours",
    }
    rows = [
        {**pack, "neighbours": ", ".join(packs[k]["name"] for k in pack["neighbours"]) or "–"}
        for pack in packs
        if pack["alive"] or not _splits(summary)  # The lineage lists the dead.
    ]
    caption = (
        "A territory is the ground on which a pack is the densest. A home range is the smallest "
        f"{measures.extent} that holds that share of the pack, and may cross a border."
    )
    gain: Any = summary.get("gain")
    paragraphs = []
    if _finite(gain) and len(packs) > 1:
        change = f"{shown(100 * abs(gain - 1.0), 3)}% {'more' if gain > 1 else 'fewer'}"
        many = f"{change} predators than" if abs(gain - 1) > 5e-4 else "as many predators as"
        paragraphs.append(
            f"Together the packs hold {many} the best of them would, settled alone in the whole "
            f"region (a gain of {shown(gain)})."
        )
        if "time" in summary and not _settled(summary):
            paragraphs[0] += " Until the totals have settled, this may be a passing high or low."
    table = table_of(rows, columns, caption)
    tables = [replace(table, ends_in_words=True)] if rows else []
    return Section("The packs", paragraphs or ["None is left."] * (not rows), tables=tables)


def lineage_section(summary: Summary, measures: Measures) -> Section | None:
    if not (lives := summary.get("lineage")):
        return None
    limit, splits = shown(summary["scenario"]["packs"]["split_at"]), _splits(summary)
    rule = (
        f"A pack splits in two when its total passes {limit}. That rule is fem-territory's own: "
        "in the model of Berestycki and Zilio (2019), packs only ever die."
    )
    if not splits:
        return Section("Splits and deaths", [rule, "No pack has split in this run."])
    dead = sum(life["death"] is not None for life in lives)
    tally = (
        f"Packs at the start: {len(lives) - splits:,}. Born in splits: {splits:,}. Dead: {dead:,}. "
        "This is one possible history; 'fem-territory census' averages over several."
    )
    rows = [
        {**life, "parent": life["parent"] or "–"}
        | {"age": None if life["death"] is None else life["death"] - life["birth"]}
        for life in lives
    ]
    times = {"birth": "Born", "death": "Died", "age": "Age at death"}
    columns = {"name": "Pack", "parent": "Split from"}
    columns |= {key: headed(title, measures.time) for key, title in times.items()}
    caption = "One half keeps the pack's name, and the other is born. lineage.csv has this table."
    return Section("Splits and deaths", [rule, tally], tables=[table_of(rows, columns, caption)])


def table_of(rows: Sequence[Summary], columns: Mapping[str, str], caption: str) -> Table:
    """The columns that have any value. Many rows are folded away under the range of each."""
    kept = [key for key in columns if any(row.get(key) is not None for row in rows)]
    cells = [
        [row[key] if key in _NAMES else shown(row.get(key)) for key in kept]
        for row in rows[:_MOST_ROWS]
    ]
    digest = _digest(rows, columns) if len(rows) > _MOST_OPEN else None
    return Table([columns[key] for key in kept], cells, caption, digest=digest)


def _digest(rows: Sequence[Summary], columns: Mapping[str, str]) -> Table:
    """The dead are left out, or they would be the least of everything."""
    counted = [row for row in rows if row.get("alive", True)]
    ranges = [
        [title, *(shown(pick(values)) for pick in (min, median, max))]
        for key, title in columns.items()
        if (values := [row[key] for row in counted if type(row.get(key)) in (int, float)])
    ]
    which = f"all {len(rows):,}" if len(counted) == len(rows) else f"the {len(counted):,} alive"
    opener = f"Show all {len(rows):,} rows"
    if len(rows) > _MOST_ROWS:
        opener = f"Show the first {_MOST_ROWS:,} of {len(rows):,} rows; summary.json holds all"
    return Table([f"Of {which}", "Least", "Median", "Greatest"], ranges, opener)


def border_section(summary: Summary, measures: Measures) -> Section | None:
    if not (borders := summary["borders"]):
        return None
    zones, packs, overlap = summary["buffer_zones"], summary["packs"], summary["overlap"]
    paragraphs = ["There are no buffer zones: the packs do not thin out much along their borders."]
    if zones["area"] > 0:
        paragraphs = [
            "Buffer zones, the strips along borders where predators are below half their usual "
            f"density, cover {zones['share']:.0%} of the region ({measures.area(zones['area'])})."
        ]
        if _finite(ratio := zones["prey_enrichment"]):
            paragraphs[0] += f" Prey is {shown(ratio, 3)} times as dense there as elsewhere."
    if angles := [angle for three in summary.get("junction_angles", ()) for angle in three]:
        count, ends = len(angles) // 3, (f"{angle:.0f}°" for angle in (min(angles), max(angles)))
        paragraphs.append(
            f"Three territories meet at {count} point{'s' * (count > 1)}, at angles of "
            f"{' to '.join(dict.fromkeys(ends))}. Fierce, settled and evenly matched rivals "
            "meet at 120°, as in a honeycomb."
        )
    rows = []
    for border in borders:
        i, j = border["packs"]
        shared = border.get("overlap")
        if "overlap" not in border:  # Format 1.
            shared = overlap[i][j] / (overlap[i][i] ** 0.5 * overlap[j][j] ** 0.5)
        name = f"{packs[i]['name']} and {packs[j]['name']}"
        row = {**border, "name": name, "overlap": shared and float(f"{100 * shared:.2g}")}
        # A border in the middle of an interval is at 0, and not at some round-off.
        row["positions"] = [
            x if abs(x) > 1e-6 * summary["area"] else 0 for x in border.get("positions", ())
        ] or None
        rows.append(row)
    columns = {
        "name": "Border between",
        "length": headed("Length", measures.length),
        "positions": headed("Position", measures.length),
        "overlap": "Overlap (%)",
        "pressure_ratio": "Pressure ratio",
    }
    caption = (
        "Overlap is 0% for packs that never meet and 100% for packs that use the ground alike."
    )
    if any(border.get("pressure_ratio") is not None for border in borders):
        caption += (
            " The pressure ratio compares how hard the first and the second pack push on their "
            "border; it is near 1 where very fierce rivals are in balance, and need not be for "
            "milder ones."
        )
    return Section(
        "Borders and buffer zones", paragraphs, tables=[table_of(rows, columns, caption)]
    )


def bounds_section(summary: Summary, measures: Measures) -> Section | None:
    packs, bounds, paragraphs = summary.get("packs", ()), summary.get("bounds") or {}, []
    if bounds.get("strong_rivals") is False:
        paragraphs.append(
            "The limits below are for fierce rivals, which keep each other off their ground. These "
            "packs are too weak as rivals for that, so more of them may coexist, on less ground."
        )
    if bounds and bounds.get("max_packs_by_area") is None:
        paragraphs.append(
            "For this scenario the theory gives no smallest territory and no bound on the number "
            "of packs. The notes at the top say why."
        )
    minimal = [pack["minimal_area"] for pack in packs if pack.get("minimal_area") is not None]
    if finite := sorted(filter(_finite, minimal)):
        least = measures.area(finite[0])
        if shown(finite[0]) != shown(finite[-1]):
            least = f"{shown(finite[0])} to {measures.area(finite[-1])}, depending on the pack"
        paragraphs.append(
            f"A territory ringed by fierce rivals cannot feed its pack if its {measures.extent} is "
            f"below {least}. One at a reflecting edge can be smaller. This assumes the fastest "
            "growth that a pack can ever have, so lasting territories are often far larger."
        )
    if starving := len(minimal) - len(finite):
        paragraphs.append(
            f"No territory is large enough for {starving} of the packs: even with the most prey "
            "that can last, deaths outrun births."
        )
    if _finite(by_area := bounds.get("max_packs_by_area")):
        paragraphs.append(
            f"By its {measures.extent}, this region has lasting room for about {shown(by_area, 3)} "
            "packs, if they are fierce rivals. That is an estimate for large regions, too low for "
            "small ones, and no forecast of how many will survive."
        )
    elif by_area == "inf":
        paragraphs.append("With these rates the theory sets no limit on the number of packs.")
    if _finite(by_count := bounds.get("max_packs_by_count")):
        paragraphs.append(
            f"Counted for its exact shape, the ceiling for fierce rivals is {shown(by_count)}."
        )
    ratios = [
        (one["name"], ratio) for one in packs if (ratio := one.get("area_over_minimal")) is not None
    ]
    if small := [name for name, ratio in ratios if _finite(ratio) and ratio < 1]:
        paragraphs.append(
            f"Below the smallest size: {first_few(small)}. Such a pack is dying out, or lives "
            "partly on the ground of rivals too mild to keep it off."
        )
    elif ratios:
        paragraphs.append("Every territory that is ringed by rivals is above the smallest size.")
    columns = {
        "name": "Ringed by rivals",
        "minimal_area": headed(f"Smallest {measures.extent}", measures.area_unit),
        "area_over_minimal": "Times the smallest",
        "dirichlet_eigenvalue": headed("Eigenvalue", measures.length and f"1/{measures.length}²"),
        "faber_krahn_ratio": "Faber-Krahn ratio",
    }
    caption = (
        "The (Dirichlet) eigenvalue tells how fast wandering carries a pack over its border. The "
        "Faber-Krahn ratio compares that loss with a disk's of the same area: 1 for a disk, 1.023 "
        "for a regular hexagon and 1.086 for a square."
    )
    keys = "area_over_minimal", "faber_krahn_ratio"
    enclosed = [pack for pack in packs if any(pack.get(key) is not None for key in keys)]
    tables = [table_of(enclosed, columns, caption * measures.flat)] if enclosed else []
    return Section("What the theory allows", paragraphs, tables=tables) if paragraphs else None


def stability_section(summary: Summary, measures: Measures) -> Section:
    if _seasonal(summary):
        text = (
            "The rates change with time, so no state is steady. The totals over time show whether "
            "the seasons repeat themselves."
        )
        return Section("Will it last?", [text])
    if _splits(summary) and not _settled(summary):
        text = (
            "While packs split and die, no layout lasts, though their number may waver about a "
            "lasting mean. The command 'fem-territory census' finds that mean."
        )
        return Section("Will it last?", [text])
    if "stability" not in summary:
        moving = {
            True: "had stopped changing",
            False: "was still changing",
            None: "may still be changing",
        }[_settled(summary)]
        text = (
            f"At the end of this run the state {moving}. A run does not test whether it would "
            "survive a disturbance; the command 'fem-territory steady' does."
        )
        return Section("Will it last?", [text])
    values = summary.get("eigenvalues") or []
    rate, frequency = values[0] if values else (0, 0)
    paragraphs = [_verdict(summary["stability"], rate, frequency, measures)]
    invasion: Any = summary.get("invasion_rate")
    if _finite(invasion):
        fate = "would grow at first" if invasion > 0 else "would not grow"
        paragraphs.append(
            f"A small new pack, like the first, {fate}: its growth rate is {shown(invasion)} per "
            f"{headed('unit of time', measures.time)}."
        )
    if _finite(residual := summary.get("residual")):
        paragraphs.append(f"The equations balance to within {shown(residual, 1)} (the residual).")
    per_time = measures.time and f"1/{measures.time}"
    rows = [
        [str(number), shown(real), shown(math.tau / abs(imaginary) if imaginary else None)]
        for number, (real, imaginary) in enumerate(values, start=1)
    ]
    header = ["Disturbance", headed("Growth rate", per_time), headed("Period", measures.time)]
    caption = (
        "The disturbances that fade the slowest (the rightmost eigenvalues). A negative rate "
        "means fading, and those that oscillate come in pairs."
    )
    return Section("Will it last?", paragraphs, tables=[Table(header, rows, caption)] * bool(rows))


def _verdict(stability: str, rate: float, frequency: float, measures: Measures) -> str:
    if stability == "marginal" or not rate:
        return (
            f"This state is {stability}: some small disturbance neither grows nor fades "
            "measurably, so the pattern may drift, or sit at a tipping point."
        )
    halving = measures.duration(math.log(2) / abs(rate))
    cycle = ""
    if frequency:
        cycle = f", in cycles that last {measures.duration(math.tau / abs(frequency))}"
    if stability == "stable":
        return (
            "This state is stable: it returns after any small disturbance. The most lasting one "
            f"halves every {halving}{cycle}."
        )
    return (
        "This state is unstable, so it would not last in nature. The fastest small disturbance "
        f"doubles every {halving}{cycle}."
    )


def equations_section(equations: Summary) -> Section:
    text = (
        "u is the density of the prey and w_i that of pack i; D and d_i are their diffusion. In a "
        "term, w is the pack's own density, rivals is Σ_{j≠i} a_ij w_j with a_ij the rivalry, and "
        "rates go by their keys in the scenario below."
    )
    if all(equations[term] == PAPER[term] for term in PAPER):
        text += " The three terms are those of Berestycki and Zilio (2019)."
    if seasonal := equations.get("seasonal"):
        text += f" These change with the time t: {', '.join(seasonal)}."
    blocks = (
        [equations["prey"], equations["packs"]],
        [f"{term} = {equations[term]}" for term in PAPER],
        [
            f"{name} is varied" if value == "varied" else f"{name} = {value}"
            for name, value in equations["constants"].items()
        ],
    )
    return Section(
        "The equations", [text], formulas="\n\n".join(map("\n".join, filter(None, blocks)))
    )


def states_table(states: Sequence[Summary]) -> Table:
    rows = [{**state, "name": str(number)} for number, state in enumerate(states)]
    columns = {"name": "State", "stability": "Stability", "living_packs": "Packs", "gain": "Gain"}
    return table_of(rows, columns, "")


def special_points_section(summary: Summary) -> Section:
    title, parameter = "Where the behaviour changes", summary["parameter"]
    if not (points := summary["special_points"]):
        return Section(title, ["No tipping point, branch point or onset of cycles was found."])
    kinds = dict.fromkeys(point["kind"] for point in points)
    paragraphs = [f"At each {_KINDS[k][0]}, {_KINDS[k][1]}." for k in kinds if k in _KINDS]
    rows = [
        [_KINDS.get(point["kind"], [point["kind"]])[0], shown(point["value"], 6)]
        + [shown(point.get(key)) for key in ("multiplicity", "branch")]
        for point in points
    ]
    caption = "The multiplicity is the number of disturbances that change their stability there."
    table = Table(["Kind", parameter, "Multiplicity", "On branch"], rows, caption)
    return Section(title, paragraphs, tables=[table])


def shape_in_words(summary: Summary) -> str:
    """What a spectrum says about the region."""
    text = "How fast wandering animals are lost over the region's edge, and how fast they mix."
    if _finite(ratio := summary.get("faber_krahn_ratio")):
        text += (
            f" With a deadly edge and even habitat, this shape needs {shown(ratio)} times the area "
            "of a disk to keep a pack alive (the Faber-Krahn ratio)."
        )
    return text
