"""What changed between two results of one region."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.domain.overlay import in_plane, other_region
from fem_territory.domain.space_use import SpaceUse
from fem_territory.domain.state import State
from fem_territory.files.folder import ResultsFolder, check_free, read_summary, summary_of
from fem_territory.output import store
from fem_territory.output.change import SIDES, Change, write_change
from fem_territory.output.report import rates
from fem_territory.output.report.comparison import in_brief
from fem_territory.output.report.words import Measures, is_coarse
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.parallel import WORLD, Comm, from_root
from fem_territory.scenario.differences import differences
from fem_territory.tasks.census import Census
from fem_territory.tasks.census_starts import Counted
from fem_territory.tasks.compare_censuses import compare_censuses
from fem_territory.tasks.compare_states import OF_RANGES, compare_states, has_settled
from fem_territory.tasks.ranges import HomeRanges
from fem_territory.tasks.report import write_report
from fem_territory.tasks.result import Result
from fem_territory.tasks.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

type Summary = Mapping[str, Any]
type Given = Solution | Census | HomeRanges | str | Path

_KINDS = {"run": "states", "steady": "states", "census": "censuses"}
_KINDS |= dict.fromkeys(OF_RANGES, "ranges")
_KEPT = (
    "command",
    "scenario",
    "notes",
    "nodes",
    "area",
    "time",
    "time_error",
    "stability",
    "start",
)
_WANTED = "give two results of 'run' or 'steady', two of 'census', or two of 'ranges' or 'fit'"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """What changed from one result to another.

    Attributes:
        summary: what ``summary.json`` holds, on every rank.
    """

    summary: dict[str, Any]
    _change: Change | None = field(default=None)

    def _brief(self) -> list[str]:
        return in_brief(self.summary)

    def _figure(self, onto: Sequence["Axes"]) -> "Figure | None":
        from fem_territory.output.change_maps import Painter

        return Painter(self._change, self.summary).figure(onto=onto) if self._change else None

    @needing_libraries()
    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write what ``out`` would have held. Only rank 0 does anything."""
        from fem_territory.output import maps
        from fem_territory.output.change_maps import Painter

        if self._change is None:
            return
        _check_apart(Path(folder), [self.summary[side]["folder"] for side in SIDES])
        painter = Painter(self._change, self.summary)
        pictures = {"change.png": [], **{f"maps/{one}.png": [one] for one in painter.panels}}
        with ResultsFolder(folder, overwrite=overwrite) as results, maps.any_text():
            write_change(results, self._change, self.summary)
            for name, panels in pictures.items():
                with results.writing(name) as path:
                    painter.figure(panels).savefig(path)
            results.write_summary("compare", {}, self.summary)
        write_report(folder)


@needing_libraries()
def compare(
    before: Given,
    after: Given,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    comm: Comm | None = None,
) -> Comparison:
    """Show what changed between two results of one region. Call it on every rank.

    Args:
        before, after: two results of `evolve` or `steady_state`, two of `census`, or two of
            `home_ranges` or `fit_ranges`, each in memory or as its folder. Their meshes may differ.
        out: a folder for the page, pictures, tables and GIS layers. None stores nothing.

    The other arguments are those of `evolve`.

    Raises:
        InputError: if the two cannot be compared. No earlier result is touched.
    """
    comm, found = WORLD if comm is None else comm, list[Comparison]()
    folders = [str(one) if isinstance(one, str | PathLike) else None for one in (before, after)]

    def work() -> dict[str, Any]:
        if out is not None:
            _check_apart(Path(out), folders)
            check_free(Path(out), overwrite=overwrite)
        results, change = _compare((before, after), folders)
        for note in [] if quiet else results["notes"]:
            print(f"note: {note}", file=sys.stderr)
        found.append(Comparison(summary_of("compare", {}, results | {"ranks": comm.size}), change))
        if out is not None:
            found[0].save(out, overwrite=overwrite)
        return found[0].summary

    summary = from_root(comm, work)
    return found[0] if found else Comparison(summary)


def _check_apart(out: Path, folders: Sequence[str | None]) -> None:
    if out.resolve() in [Path(folder).resolve() for folder in folders if folder]:
        raise InputError(f"--out: {out} is one of the results to compare; choose another folder")


def _summaries(*given: Any) -> list[Summary]:
    summaries = []
    for side, one in zip(SIDES, given, strict=True):
        if isinstance(one, str | PathLike) and not Path(one).is_dir():
            raise InputError(f"{one} is not a folder; {_WANTED}")
        if not isinstance(one, str | PathLike) and not hasattr(one, "summary"):
            raise InputError(f"{side}: is a {type(one).__name__}; {_WANTED}, or their folders")
        summaries.append(one.summary if hasattr(one, "summary") else read_summary(one))
    commands = [str(summary.get("command")) for summary in summaries]
    kind, other = map(_KINDS.get, commands)
    if kind is None or kind != other:
        raise InputError(
            "cannot compare a result of {!r} with one of {!r}; ".format(*commands) + _WANTED
        )
    return summaries


def _content(given: Given, summary: Summary) -> Any:
    """A `State`, or what was `Counted`."""
    found: State | SpaceUse | Counted | None
    match given:
        case Solution(state=found) | HomeRanges(use=found) | Census(_counted=found):
            pass
        case _ if summary["command"] == "census":
            found = Counted.read(Path(given), summary)
        case _ if summary["command"] in OF_RANGES:
            found = HomeRanges.load(given).use
        case _:
            found = store.read_state(Path(given))
    if found is None:
        raise InputError("a result has its state on rank 0 alone; compare it there")
    if isinstance(found, SpaceUse):
        return State(found.nodes, np.insert(found.densities, 0, 0.0, axis=1), found.names)
    return found


def _compare(
    given: Sequence[Given], folders: Sequence[str | None]
) -> tuple[dict[str, Any], Change]:
    summaries = _summaries(*given)
    try:
        kind, scenarios = _KINDS[summaries[0]["command"]], [one["scenario"] for one in summaries]
        pair = list(map(_content, given, summaries))
        scales = scenarios[0]["domain"]["scale"], scenarios[1]["domain"]["scale"]
    except (KeyError, TypeError, IndexError) as error:
        raise InputError(
            f"a summary is damaged ({error}); run the command that made it again"
        ) from error
    nodes = in_plane(pair[0].nodes, pair[1].nodes.mesh.crs), pair[1].nodes
    if how := other_region(*nodes, scales):
        raise InputError(
            f"the results are of different regions: {how}; give both the same [domain], "
            "with any mesh_size or degree"
        )
    if kind != "censuses":
        results, notes, change = compare_states(summaries, [_moved(pair[0], nodes[0]), pair[1]])
    else:
        results, notes, change = compare_censuses(summaries, nodes, [one.tallies for one in pair])
    units = {}
    for key in ("length", "time"):
        named = {scenario["units"][key] for scenario in scenarios} - {""}
        named = {"km"} if key == "length" and nodes[1].mesh.crs else named
        if len(named) > 1:
            notes.append(
                f"units.{key} differs ({' and '.join(sorted(named))}), and nothing was converted."
            )
        units[f"{key}_unit"] = named.pop() if len(named) == 1 else ""
    sides = {}
    for side, summary, folder in zip(SIDES, summaries, folders, strict=True):
        origin = rates.in_brief(summary, Measures.of(summary, units["length_unit"]))
        sides[side] = {"folder": folder, "settled": has_settled(summary), "rates": origin}
        sides[side] |= {key: summary[key] for key in _KEPT if key in summary}
    notes += [
        f"The events of the result {side} were not applied, since it is a steady state; use 'run'."
        for side, summary in zip(SIDES, summaries, strict=True)
        if summary["scenario"].get("events") and summary["command"] not in ("run", "census")
    ]
    if coarse := " and ".join(side for side in SIDES if is_coarse(sides[side])):
        notes.append(f"The mesh is coarse {coarse}, so its own error may pass for a change.")
    head = {"kind": kind, **units}
    rest = {"differences": differences(*map(_settings, summaries)), **sides, "notes": notes}
    return head | results | rest, change


def _moved(state: State, nodes: Nodes) -> State:
    return state if nodes is state.nodes else replace(state, nodes=nodes, densities=state.given)


def _settings(summary: Summary) -> Summary:
    """The scenario; for home ranges with the rates that were used, and the groups left out."""
    if summary["command"] not in OF_RANGES:
        return summary["scenario"]
    ranges = summary["scenario"]["ranges"] | summary["rates"]
    return summary["scenario"] | {"ranges": ranges, "without": summary.get("without") or None}
