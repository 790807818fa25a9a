"""One page on a results folder. It needs no MPI, and for the light models no GIS library."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fem_territory.files.folder import ResultsFolder, read_summary
from fem_territory.output import store
from fem_territory.output.equations import equations_of
from fem_territory.output.report import lasting, listing, plan, preface, rates, theory, words
from fem_territory.output.report.page import Page, Section, as_toml
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.version import __version__

PAGE, ANIMATION = "report.html", "run.gif"

_SUBJECTS = {
    "run": "Territories over time",
    "census": "How many packs the region holds",
    "steady": "Territories in balance",
    "continue": "Steady states along a parameter",
    "sweep": "A sweep over parameters",
    "spectrum": "The shape of the region, and room for packs",
    "ranges": "Home ranges",
    "fit": "Home ranges, fitted to collar fixes",
    "compare": "What changed",
    "mesh": "The mesh of the region",
    "scent": "Scent-marking wolves",
    "patches": "Predators and prey on patches",
    "two-predators": "Two predators on one prey",
    "lattice": "Rock-paper-scissors on a lattice",
}
_OF_MODELS = ("run", "steady", "census", "continue", "sweep", "spectrum", "ranges", "fit")
_OF_RANGES = ("domain", "ranges", "constants", "units", "origin", "barriers")  # No other counts.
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
        lead = f"The results of 'fem-territory {command}'."
        page, gif = Page(title, lead, summary.get("notes", ()), (), _footer(folder, summary)), None
        if command in _OF_MODELS:
            page, gif = _on_model(page, folder, summary, checkpoint)
        elif command == "compare":
            from fem_territory.output.report.comparison import comparison_page

            page = comparison_page(page, folder, summary)
        else:
            found = listing.pictures_section(folder, "Pictures"), listing.figures_section(summary)
            page = replace(page, sections=[*filter(None, found)])
        if command in ("ranges", "fit"):
            scenario = {key: scenario[key] for key in _OF_RANGES if scenario.get(key)}
        text = "Every setting behind these results, with the defaults filled in."
        source = Section("The scenario", [text], code=as_toml(scenario))
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(
            f"the summary in {folder} is damaged ({error}); run the command that made it again"
        ) from error
    return replace(page, sections=[*page.sections, source] if scenario else page.sections), gif


def _on_model(
    page: Page, folder: Path, summary: dict[str, Any], checkpoint: dict[str, Any] | None
) -> tuple[Page, bytes | None]:
    """A command's own account, between what it rests on and the details of that."""
    from fem_territory.output.report import (
        branches,
        census,
        habitat,
        ranges,
        spectrum,
        states,
        sweep,
    )

    command, scenario, gif = summary["command"], summary["scenario"], None
    measures, varied = words.Measures.of(summary, _length_unit(folder, summary)), []
    if command in ("run", "steady"):
        page, gif = states.state_page(page, folder, summary, checkpoint, measures)
        settled = lasting.in_brief(summary)
    elif command == "census":
        page, settled = census.census_page(page, folder, summary), census.settled_starts(summary)
    elif command == "continue":
        varied, settled = [summary["parameter"]], branches.SETTLED
        unit = rates.unit_of(varied[0], measures, scenario)
        page = branches.branches_page(page, folder, summary, measures, unit)
    elif command == "sweep":
        varied, rows = sweep.read_points(folder)
        summary = summary | {
            "time_error": max((row.get("time_error") or 0 for row in rows), default=0)
        }
        measures, settled = words.Measures.of(summary, measures.length), sweep.settled_points(rows)
        units = {key: rates.unit_of(key, measures, scenario) for key in varied}
        page = sweep.sweep_page(page, summary, rows, measures, units)
    elif command == "spectrum":
        page, settled = spectrum.spectrum_page(page, folder, summary, measures), spectrum.SETTLED
    else:
        page, settled = ranges.ranges_page(page, folder, summary), ranges.SETTLED

    evolves = command not in ("spectrum", "ranges", "fit")
    rated = command != "spectrum" or any(
        pack["minimal_area"] is not None for pack in summary.get("packs", ())
    )
    basis = {
        "What this is": preface.nature(summary),
        "The rates": rates.in_brief(summary, measures, varied) if rated else spectrum.NO_RATES,
        "Has it settled?": settled,
        "The start": plan.start(summary) if evolves else "",
        "What was done": plan.in_brief(summary),
        "Units": preface.units(summary, measures),
        "Rounding": preface.rounding(summary, measures),
    }
    sections: list[Section | None] = [*page.sections]
    if rated:
        ground = habitat.habitat_section(folder, summary, measures, varied)
        sections.insert(1 if command in ("run", "steady") else len(sections), ground)
        sections.append(rates.rates_section(summary, measures, varied))
    if evolves:
        sections.append(
            theory.equations_section(summary.get("equations") or equations_of(scenario))
        )
    elif command != "spectrum":
        sections.append(ranges.equations_section(summary))
    sections = [*plan.sections(summary, measures, varied), *sections]
    basis = {heading: text for heading, text in basis.items() if text}
    return replace(page, basis=basis, sections=[*filter(None, sections)]), gif


def _length_unit(folder: Path, summary: Mapping[str, Any]) -> str:
    """A region on a map is in km, unless it was stretched."""
    scenario = summary["scenario"]
    if "length_unit" in summary:
        return str(summary["length_unit"])
    crs = summary.get("crs")
    meshes = [*folder.glob(store.MESH), *folder.glob(f"starts/*/{store.MESH}")]
    if "crs" not in summary and meshes:
        varied = (summary.get("parameter"), *summary.get("grid", ()))
        stretched = scenario.get("domain", {}).get("scale", 1) != 1 or "domain.scale" in varied
        crs = not stretched and store.read_archive(meshes[0])["crs"]
    return "km" if crs else str(scenario.get("units", {}).get("length", ""))


def _read(folder: Path) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The summary; or what the checkpoint tells of one, and the checkpoint, if that is later."""
    path, finished = folder / store.CHECKPOINT, (folder / "summary.json").exists()
    summary = read_summary(folder) if finished or not path.exists() else {}
    if not path.exists() or (finished and summary.get("command") != "run"):
        return summary, None
    stored = store.read_archive(path)
    if finished and stored["time"] == summary.get("time"):
        return summary, None
    found = {key: stored[key] for key in ("command", "parameter", "solve") if key in stored}
    found |= stored.get("facts", {}) | {"events": stored.get("attempt", {}).get("ledger")}
    notes = [_UNFINISHED, *stored.get("notes", ())]
    return found | {"scenario": _nested(stored["identity"]), "notes": notes}, stored


def _nested(identity: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys as tables, but no deeper than the third part, since a name may hold dots."""
    scenario: dict[str, Any] = {}
    for key, value in identity.items():
        *tables, last = key.split(".", 2)
        holder = scenario
        for table in tables:
            holder = holder.setdefault(table, {})
        holder[last] = value
    return scenario


def _footer(folder: Path, summary: Mapping[str, Any]) -> str:
    versions = ", ".join(f"{name} {number}" for name, number in summary.get("versions", {}).items())
    return (
        f"Written by fem-territory {__version__} from the folder '{folder.resolve().name}'. "
        + (f"Computed with {versions}. " if versions else "")
        + "These are the results of a model, and are only as true as its rates."
    )
