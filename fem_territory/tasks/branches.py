"""The result of a continuation: its table, its summary and its notes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_territory.output import brief, frames
from fem_territory.output.diagram import diagram_figure
from fem_territory.output.paraview import pack_labels
from fem_territory.runtime.errors import first_few
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.scenario import Scenario
from fem_territory.scenario.whole import formulas, keys_using
from fem_territory.solvers.continuation.explorer import Explorer
from fem_territory.solvers.continuation.record import UNFINISHED, Record
from fem_territory.solvers.continuation.step import LONGEST, UNSURE
from fem_territory.tasks.result import Result

_LEFT_OUT = {
    "depth": "were not switched at; raise --depth",
    "branches": "have branches that were not followed; raise --max-branches",
    "range": "have branches that leave the range at once; widen it",
    "failed": "gave no branch that Newton's method could pick up; try a finer mesh",
}
_ABRUPT = re.compile(r"[<>%]|//|\b(abs|clip|ceil|floor|sign|min|max|minimum|maximum)\b")


@dataclass(frozen=True, eq=False, repr=False)
class Diagram(Result):
    """Branches of steady states, on every rank.

    Attributes:
        summary: what ``summary.json`` holds, with ``special_points`` and ``branches``.
        table: the columns of ``branches.csv`` by name, with entry k of each for point k.
    """

    summary: dict[str, Any]
    table: dict[str, np.ndarray]

    @needing_libraries()
    def to_pandas(self) -> Any:
        """``table`` as a DataFrame."""
        return frames.data_frame(self.table)

    def _brief(self) -> list[str]:
        return brief.of_diagram(self.summary, self.table["stable"].tolist())

    def _figure(self, onto: Sequence[Axes]) -> Figure:
        return diagram_figure(self.table, self.summary, onto)


def state_name(point: int) -> str:
    return f"states/point_{point:05}.npz"


def tabulate(record: Record, names: Sequence[str]) -> dict[str, np.ndarray]:
    def column(name: str) -> np.ndarray:
        return np.array([getattr(row, name) for row in record.rows])

    points, labels = range(len(record.rows)), ["prey", *pack_labels(names)]
    kinds = {special.row: special.kind for special in reversed(record.specials)}
    totals, peaks = column("totals"), column("peaks")
    return {
        "point": np.array(points),
        **{name: column(name) for name in ("branch", "value", "stable")},
        "unstable_modes": column("unstable"),
        "growth_rate": column("growth"),
        "frequency": column("frequency"),
        "special": np.array([kinds.get(point, "") for point in points]),
        **{name: column(name) for name in ("residual", "area")},
        "largest_rms": column("norms")[:, 1:].max(axis=1),
        "total_predators": totals[:, 1:].sum(axis=1),
        **{f"total_{label}": total for label, total in zip(labels, totals.T, strict=True)},
        **{f"max_{label}": peak for label, peak in zip(labels, peaks.T, strict=True)},
    }


def summarise(explorer: Explorer) -> dict[str, Any]:
    record, parameter = explorer.record, explorer.curve.parameter
    specials = [
        {
            "kind": special.kind,
            "value": special.value,
            "multiplicity": len(special.crossings),
            "branch": record.rows[special.row].branch,
            "point": special.row,
            "crossings": special.crossings,
            "frequency": special.frequency,
        }
        for special in record.ordered_specials()
    ]
    branches = [
        {
            "from_point": branch.origin,
            "points": len(branch.rows),
            "last_point": branch.rows[-1],
            "last_value": record.rows[branch.rows[-1]].value,
            "finished": branch.ending not in UNFINISHED,
            "ending": branch.ending,
            "reason": branch.reason,
        }
        for branch in record.branches
    ]
    return {
        "parameter": parameter.key,
        "from": parameter.start,
        "to": parameter.target,
        "area": record.rows[0].area,
        "nodes": explorer.curve.problem.space.global_size,
        "complete": all(branch["finished"] for branch in branches)
        and not (explorer.skipped or _doubts(explorer)),
        "special_points": specials,
        "branches": branches,
    }


def shortfalls(explorer: Explorer) -> list[str]:
    """What the diagram lacks, in sentences for the user."""
    record, key = explorer.record, explorer.curve.parameter.key
    notes = [
        f"At {key} = {record.rows[branch.rows[-1]].value:.6g} branch {index} {branch.reason}."
        for index, branch in enumerate(record.branches)
        if branch.ending in (*UNFINISHED, "extinction")
    ]
    names, peaks = ("prey", *explorer.curve.problem.names), record.rows[0].peaks
    if absent := [name for name, peak in zip(names, peaks, strict=True) if peak == 0]:
        notes.insert(0, f"The start settled to a state without {first_few(absent)}.")
    for index in range(len(record.branches)):
        notes += [
            f"Near {key} = {value:.3g} branch {index} passes close to another, which was not "
            "followed. That is a branch point broken by a slight asymmetry, perhaps the mesh's."
            for value in _near_misses(explorer, index)
        ]
    listed = {special.row: special.value for special in record.specials}
    for limit, rows in explorer.skipped.items():
        values = first_few([f"{listed[row]:.6g}" for row in rows])
        notes.append(f"Branch points at {values} {_LEFT_OUT[limit]}.")
    return notes + _doubts(explorer)


def remedy(scenario: Scenario, key: str) -> str:
    """What to try when a branch fails. It cannot be followed over a jump, or round a corner."""
    table, _, name = key.partition(".")
    moved = keys_using(scenario, name) if table == "constants" else []
    for user, text in formulas(scenario).items():
        changing = user.startswith("model.") or (user in moved and ".initial" not in user)
        if changing and _ABRUPT.search(text):
            return f"smooth any jump or corner in {user}, with tanh say, or try a nearer target"
    return "try a finer mesh or a nearer target"


def _doubts(explorer: Explorer) -> list[str]:
    """Where special points may be missing from branches that were followed."""
    record, parameter, notes = explorer.record, explorer.curve.parameter, []
    for index, branch in enumerate(record.branches):
        if branch.gap:
            notes.append(
                f"Branch {index} changes its stability just after it leaves its branch point, "
                f"before {parameter.key} = {record.rows[branch.rows[0]].value:.7g}. That special "
                "point is too near to be located, and is not listed."
            )
        spans = [
            f"from {start:.6g} to {end:.6g}"
            for start, end in branch.unsigned
            if abs(parameter.sigma(start) - parameter.sigma(end)) > UNSURE
        ]
        if spans:
            notes.append(
                f"On branch {index}, for {parameter.key} {' and '.join(spans[:4])}"
                f"{', ...' * (len(spans) > 4)}, a disturbance grows or decays too slowly to tell "
                "which. Special points may be missed or misplaced there."
            )
    return notes


def _near_misses(explorer: Explorer, branch: int) -> list[float]:
    """One value for each place, but for those where a branch point was found after all."""
    record, sigma = explorer.record, explorer.curve.parameter.sigma
    own = [item for item in record.specials if record.rows[item.row].branch == branch]
    known, places = [special.value for special in own if special.kind == "branch"], []
    for value in reversed(record.branches[branch].near_misses):
        if all(abs(sigma(value) - sigma(other)) > 2 * LONGEST for other in known):
            known.append(value)
            places.append(value)
    return places[::-1]
