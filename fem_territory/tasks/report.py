"""One page on a results folder. It needs no MPI, and for the light models no GIS library."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fem_territory.files.folder import ResultsFolder, read_summary
from fem_territory.output import store
from fem_territory.output.equations import equations_of
from fem_territory.output.report import listing, words
from fem_territory.output.report.page import Page, Section, as_toml, shown
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.version import __version__
from fem_territory.scenario import Units

PAGE, ANIMATION = "report.html", "run.gif"

_SUBJECTS = {
    "run": "Territories over time",
    "census": "How many packs the region holds",
    "steady": "Settled territories",
    "continue": "Steady states along a parameter",
    "sweep": "A sweep over parameters",
    "spectrum": "The shape of the region, and room for packs",
    "ranges": "Home ranges",
    "fit": "Home ranges, fitted to collar fixes",
    "mesh": "The mesh of the region",
    "scent": "Scent-marking wolves",
    "patches": "Predators and prey on patches",
    "two-predators": "Two predators on one prey",
    "lattice": "Rock-paper-scissors on a lattice",
}
_OF_RANGES = ("domain", "ranges", "constants", "units")  # The other tables play no part.
_UNFINISHED = (
    "This work has not finished, so the page shows its last checkpoint. Carry on with --resume, "
    "then make the report again."
)


@needing_libraries()
def write_report(folder: str | Path, *, out: str | Path | None = None) -> Path:
    """Write ``report.html``, and for a run ``run.gif``. Under MPI, call it on one rank.

    Args:
        folder: the results of any command. Its other files are left as they are.
        out: another folder to write in, if that one is read-only or still being written.

    Returns:
        The page, which holds its own pictures and works offline.

    Raises:
        InputError: if the folder holds no results, or damaged ones.
    """
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give the results folder of a command")
    try:
        page, gif = _compose(folder)
    except OSError as error:
        raise InputError(f"cannot read {error.filename} ({error.strerror}); mend it") from None
    html = page.html()
    with ResultsFolder(folder if out is None else out, resume=True) as results:
        if gif is not None:
            with results.writing(ANIMATION) as path:
                path.write_bytes(gif)
        results.write_text(PAGE, html)
        return results.path / PAGE


def _compose(folder: Path) -> tuple[Page, bytes | None]:
    summary, checkpoint = _read(folder)
    try:
        command, scenario = summary["command"], summary["scenario"]
        title = _SUBJECTS.get(command, command)
        page = Page(title, "", summary.get("notes", ()), (), _footer(folder, summary))
        gif = None
        if command in ("run", "steady"):
            page, gif = _on_state(page, folder, summary, checkpoint)
        elif command == "census":
            from fem_territory.output.report.census import census_page

            page = census_page(page, folder, summary)
        elif command in ("ranges", "fit"):
            from fem_territory.output.report.ranges import ranges_page

            page = ranges_page(page, folder, summary)
            scenario = {key: scenario[key] for key in _OF_RANGES if scenario.get(key)}
        else:
            page = _on_other(page, folder, summary)
        if command in ("run", "census", "steady", "continue", "sweep"):
            equations = summary.get("equations") or equations_of(scenario)
            page = replace(page, sections=[*page.sections, words.equations_section(equations)])
        text = "Every setting behind these results, with the defaults filled in."
        source = Section("The scenario", [text], code=as_toml(scenario))
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(
            f"the summary in {folder} is damaged ({error}); run the command that made it again"
        ) from error
    return replace(page, sections=[*page.sections, source] if scenario else page.sections), gif


def _read(folder: Path) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The summary; or what the checkpoint tells of one, and the checkpoint, if that is later."""
    path, finished = folder / store.CHECKPOINT, (folder / "summary.json").exists()
    summary = read_summary(folder) if finished or not path.exists() else {}
    if not path.exists() or (finished and summary.get("command") != "run"):
        return summary, None
    stored = store.read_archive(path)
    if finished and stored["time"] == summary.get("time"):
        return summary, None
    scenario: dict[str, Any] = {}
    for key, value in stored["identity"].items():
        table, _, rest = key.partition(".")
        scenario.setdefault(table, {})[rest] = value
    notes = [_UNFINISHED, *stored.get("notes", ())]
    return {"command": stored["command"], "scenario": scenario, "notes": notes}, stored


def _footer(folder: Path, summary: Mapping[str, Any]) -> str:
    versions = ", ".join(f"{name} {number}" for name, number in summary.get("versions", {}).items())
    return (
        f"Written by fem-territory {__version__} from the folder '{folder.resolve().name}'. "
        + (f"Computed with {versions}. " if versions else "")
        + "These are the results of a model, and are only as true as its rates."
    )


def _on_state(
    page: Page, folder: Path, summary: dict[str, Any], checkpoint: dict[str, Any] | None
) -> tuple[Page, bytes | None]:
    from fem_territory.output import maps
    from fem_territory.output.report import states

    stored = checkpoint or store.read_archive(folder / store.STATE)
    state = store.state_from(stored, store.read_nodes(folder), folder / store.STATE)
    if checkpoint:
        summary = summary | states.measured(state) | {"lineage": stored.get("lineage")}
    units = Units(**summary["scenario"].get("units", {}))
    length, flat = maps.length_unit(state.nodes, units), state.nodes.mesh.dimension == 2
    measures, gallery = words.Measures(length, units.time, flat), states.Gallery(state, units)
    sections = [
        gallery.last(),
        gallery.territories(measures),
        gallery.history(folder, stored) if summary["command"] == "run" else None,
        words.pack_section(summary, measures),
        words.lineage_section(summary, measures),
        words.border_section(summary, measures),
        words.bounds_section(summary, measures),
        words.stability_section(summary, measures),
        _other_states(folder, summary),
    ]
    when = "The steady state" if state.time is None else f"At {maps.moment(state.time, units)}"
    page = replace(
        page,
        lead=f"{when}: {words.outcome(summary, measures)}",
        figures=words.headline(summary, measures),
        sections=[section for section in sections if section],
    )
    return page, gallery.gif


def _other_states(folder: Path, summary: Mapping[str, Any]) -> Section | None:
    if not summary.get("states"):
        return None
    title = "Other steady states"
    text = "The same rates allow all of these, and perhaps more. State 0 is the one above."
    section = listing.pictures_section(folder / "states", title, text) or Section(title, [text])
    return replace(section, tables=[words.states_table(summary["states"])])


def _on_other(page: Page, folder: Path, summary: dict[str, Any]) -> Page:
    command, scenario = summary["command"], summary["scenario"]
    lead = f"The results of 'fem-territory {command}'."
    sections = [listing.pictures_section(folder, "Pictures"), listing.figures_section(summary)]
    if command == "continue" and "special_points" in summary:
        ends = (shown(summary[key], 6) for key in ("from", "to"))
        lead = f"How the settled state changes as {summary['parameter']} goes from "
        lead += " to ".join(ends) + "."
        text = "Each curve is a family of steady states. Only the stable ones can last."
        diagram = listing.pictures_section(folder, "The diagram", text)
        sections = [diagram, words.special_points_section(summary)]
    elif command == "spectrum":
        units, flat = scenario["units"], "interval" not in scenario["domain"]
        length = "km" if summary.get("crs") else units["length"]
        measures = words.Measures(length, units["time"], flat)
        lead = words.shape_in_words(summary)
        sections.insert(0, words.bounds_section(summary, measures))
    return replace(page, lead=lead, sections=[section for section in sections if section])
