"""The figures and notes of a comparison of two states.

Home ranges count as a state without prey, in which each group's density is its use of the ground.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from fem_territory.analysis.change import SLIP, UNUSED, Holdings, holdings, mesh_error, overlap
from fem_territory.analysis.partition import NOBODY
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.overlay import same_mesh
from fem_territory.domain.state import State
from fem_territory.output.change import Change, Field
from fem_territory.output.report.lasting import settled
from fem_territory.output.report.words import time_error
from fem_territory.runtime.errors import first_few
from fem_territory.scenario.differences import differences
from fem_territory.tasks.compare_packs import Matching, Pack

type Summary = Mapping[str, Any]
type Row = dict[str, Any]

OF_RANGES = ("ranges", "fit")
_RANGES = ("home_range_50", "home_range_95")
_NO_RATES = ("initial", "names", "relocations", "centres", "dens")
_SOLVED = 1e-6  # The share within which two steady states are one.
_PATCHY = (
    "Each mesh draws the habitat in its own way, and the margins do not allow for that. Where it "
    "changes abruptly, a change of a few per cent may come from the meshes alone."
)
_FATES = ("lost", "gained")


def compare_states(
    summaries: Sequence[Summary], states: Sequence[State]
) -> tuple[Row, list[str], Change]:
    """The results, the notes and the shapes. A ``margin`` is the change that the errors of the
    steps in time and of two different meshes could make alone.
    """
    held = holdings(*states)
    shared = overlap(*held)
    matching = Matching(summaries, held, shared)
    remeshed = not same_mesh(states[0].nodes, states[1].nodes)
    error = max(sum(map(time_error, summaries)), _SOLVED) + (remeshed and mesh_error(*states))

    of_ranges = summaries[0]["command"] in OF_RANGES
    packs = _pack_rows(matching.packs, held, error, remeshed, summaries if of_ranges else ())
    givers, takers = matching.labels(0), matching.labels(1)
    pairs = [(givers[i], takers[j]) for i, j in zip(shared.before, shared.after, strict=True)]
    moved = np.array([giver != taker for giver, taker in pairs], bool)
    least = error * states[1].nodes.mesh.area / max(len(packs), 1)
    slip = remeshed * SLIP * max(own.cell_size for own in held)
    transfers = [
        _transfer(*pair, shape.area)
        | {"clear": shape.area > least and _is_wide(shape, slip, states)}
        for pair, shape, changed in zip(pairs, shared.shapes, moved, strict=True)
        if changed
    ]
    fields = {
        name: Field(*(getattr(state, name) for state in states)) for name in ("predators", "prey")
    }
    totals = {
        name: _measure(states[0].nodes.weights @ old, states[1].nodes.weights @ new, error)
        for name, (old, new) in fields.items()
    }
    if of_ranges:
        fields, totals = {"use": fields["predators"]}, {}
    doubts, area = list(matching.doubts()), float(shared.areas[moved].sum())
    results = {
        "same_mesh": not remeshed,
        "related": not doubts,
        "living_packs": {
            side: int(own.partition.alive.sum())
            for side, own in zip(("before", "after"), held, strict=True)
        },
        **{kind: [row["name"] for row in packs if row["status"] == kind] for kind in _FATES},
        **totals,
        "empty": {"before": held[0].areas[NOBODY], "after": held[1].areas[NOBODY]},
        "changed_hands": {
            "area": area,
            "share": area / shared.areas.sum(),
            "clear": any(row["clear"] for row in transfers),
        },
        "packs": packs,
        "transfers": transfers,
    }
    notes = [*doubts, *_on_settling(summaries)]
    notes += _on_fits(summaries) if of_ranges else _on_emptiness(summaries, held)
    notes += [_on_meshes(states, results)] if remeshed else []
    notes += [_PATCHY] * (remeshed and any(map(_has_habitat, summaries)))
    names = [
        {pack.name: own.shapes[k] for k, pack in labels.items() if pack and own.shapes[k].area}
        for own, labels in zip(held, (givers, takers), strict=True)
    ]
    nodes = states[0].nodes, states[1].nodes
    return results, notes, Change(nodes, fields, names, list(shared.shapes[moved]))


def _has_habitat(summary: Summary) -> bool:
    """Whether some rate is a raster, is by subregions, or is a formula in x or y."""
    tables = (summary["scenario"].get(name, {}) for name in ("prey", "packs", "model", "ranges"))
    rates = [one for table in tables for key, one in table.items() if key not in _NO_RATES]
    return bool(re.search(r"\b(x|y|raster|subregions|callable)\b", repr(rates)))


def _measure(before: Any, after: Any, error: float) -> Row:
    change, margin = float(after - before), error * max(before, after)
    found = {"before": float(before), "after": float(after), "change": change}
    return found | {"margin": float(margin), "clear": bool(abs(change) > margin)}


def _pack_rows(
    packs: Sequence[Pack],
    held: Sequence[Holdings],
    error: float,
    remeshed: bool,
    ranges: Sequence[Summary],
) -> list[Row]:
    """With the summaries of ``ranges``, their areas take the place of the totals."""
    tables = [
        np.column_stack([own.areas[:-1], own.partition.state.totals[1:], own.slips]) for own in held
    ]
    rows = []
    for pack in packs:
        columns = zip(tables, (pack.before, pack.after), strict=True)
        areas, totals, slips = np.transpose(
            [np.zeros(3) if k is None else t[k] for t, k in columns]
        )
        share = error
        if remeshed and pack.status == "kept" and areas.max() > 0:
            share += slips.max() / areas.max()
        share *= pack.status == "kept"
        row = {"name": pack.name, "status": pack.status, "parent": pack.parent}
        sizes = {"area": areas, "total": totals}
        if ranges:
            sides = zip(ranges, (pack.before, pack.after), strict=True)
            groups: list[Row] = [{} if k is None else summary["packs"][k] for summary, k in sides]
            sizes = {"area": areas} | {key: [one.get(key, 0) for one in groups] for key in _RANGES}
        for name, (a, b) in sizes.items():
            found = _measure(a, b, error if name in _RANGES else share)
            row |= {f"{name}_{key}": value for key, value in found.items()}
        rows.append(row)
    return rows


def _transfer(giver: Pack | None, taker: Pack | None, area: float) -> Row:
    if giver and taker:
        kind = "split" if giver.name == taker.parent or taker.name == giver.parent else "taken"
    else:
        kind = "emptied" if giver else "occupied"
    names = {"from_pack": giver and giver.name, "to_pack": taker and taker.name}
    return {**names, "kind": kind, "area": area}


def _is_wide(shape: shapely.Geometry, width: float, states: Sequence[State]) -> bool:
    """Whether some part is wider than this on average."""
    parts = shapely.get_parts(shape)
    along = shapely.length(parts) / 2 if states[0].nodes.mesh.dimension == 2 else 1.0
    return bool((shapely.area(parts) > width * along).any())


def has_settled(summary: Summary) -> bool | None:
    """None for an early result, which does not tell."""
    return settled(summary) if summary["command"] in ("run", "census") else True


def _on_settling(summaries: Sequence[Summary]) -> Iterator[str]:
    sides = dict(zip(("before", "after"), summaries, strict=True))
    for side, summary in sides.items():
        if summary.get("stability") == "unstable":
            yield f"The state {side} is steady but unstable, so it would not last."
    restless = {side: summary for side, summary in sides.items() if not has_settled(summary)}
    if not restless:
        return
    known = all(has_settled(summary) is False for summary in restless.values())
    if len(restless) == 1:
        text = f"The state {next(iter(restless))} {'has not' if known else 'may not have'} settled"
    else:
        text = f"Neither state {'has' if known else 'is known to have'} settled"
    first, second = (
        [summary.get("time"), *map((summary.get("start") or {}).get, ("digest", "centres"))]
        for summary in summaries
    )
    keys = " ".join(row["key"] for row in differences(*(one["scenario"] for one in summaries)))
    if first == second and (first[1] or (first[2] and not re.search("initial|spread", keys))):
        yield (
            f"{text}, so the difference is that of one moment, and may change with the passing of "
            f"time. Both ran from the same start to t = {first[0]:.4g}, so an unchanged one is a "
            "fair control for the other."
        )
    else:
        yield (
            f"{text}, so the difference may be only the passing of time. The fair baseline is an "
            "unchanged control run, from the same start and to the same time.end."
        )


def _on_fits(summaries: Sequence[Summary]) -> Iterator[str]:
    if any(summary["command"] == "fit" for summary in summaries):
        yield (
            "Fitted rates are uncertain, and these figures do not allow for that. Their intervals "
            "are in the report of the fit."
        )


def _on_emptiness(summaries: Sequence[Summary], held: Sequence[Holdings]) -> Iterator[str]:
    for side, own in zip(("before", "after"), held, strict=True):
        if own.partition.alive.any() and not own.areas[:-1].any():
            yield f"The packs {side} are evenly mixed, so the ground counts as nobody's."
    for summary, own in zip(summaries, held, strict=True):
        listed = sum(p.get("territory_area", p.get("territory_length")) for p in summary["packs"])
        if listed > (1 + _SOLVED**0.5) * own.areas[:-1].sum():
            yield (
                f"Ground where the densest pack is below {UNUSED:.0%} of its usual density counts "
                "as empty here, so some territories are smaller than in their own territories.csv."
            )
            return


def _on_meshes(states: Sequence[State], results: Summary) -> str:
    a, b = (f"{len(s.nodes):,} nodes{' of degree 2' * (s.nodes.degree == 2)}" for s in states)
    within = [
        name for name in ("prey", "predators") if name in results and not results[name]["clear"]
    ]
    if slight := [row["name"] for row in results["packs"] if not row["area_clear"]]:
        whose = "every pack" if len(slight) == len(results["packs"]) else first_few(slight)
        within.append(f"the ground of {whose}")
    text = f"The meshes differ ({a} before, {b} after). "
    if within:
        text += f"That alone could make the change in {', '.join(within[:-1])}"
        text += f"{' and ' * (len(within) > 1)}{within[-1]}. "
    remedy = to_one_mesh([state.nodes for state in states])
    return f"{text}Another mesh can even tip packs into another layout. {remedy}"


def to_one_mesh(pair: Sequence[Nodes]) -> str:
    if any(len(nodes.mesh.seams) for nodes in pair):
        return (
            "For one mesh, give both results the same barriers, with prey = inf and packs = inf "
            "where they are to have no effect."
        )
    return "To rule that out, give both the same mesh_size and degree."
