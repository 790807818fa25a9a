"""The sections on a state, and on the run that led to it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.analysis.owner import living
from fem_territory.analysis.partition import Partition
from fem_territory.analysis.territories import find_territories
from fem_territory.domain.lineage import Lineage
from fem_territory.domain.state import State
from fem_territory.files.folder import plain
from fem_territory.output import maps, paraview, picture, store
from fem_territory.output.report import charts, film, lasting, listing, packs, theory
from fem_territory.output.report.atlas import atlas
from fem_territory.output.report.page import Frame, Page, Picture, Section
from fem_territory.output.report.words import Measures, Summary
from fem_territory.scenario import Units

_MOST_FRAMES = 61


def state_page(
    page: Page, folder: Path, summary: Summary, checkpoint: Summary | None, measures: Measures
) -> tuple[Page, bytes | None]:
    """The page of ``run`` or ``steady``, and the GIF if there are frames for one."""
    stored = checkpoint or store.read_archive(folder / store.STATE)
    state = store.state_from(stored, store.read_nodes(folder), folder / store.STATE)
    if checkpoint:
        summary = {**summary, **measured(state), "lineage": stored.get("lineage")}
    measures = replace(measures, flat=state.nodes.mesh.dimension == 2)
    gallery = Gallery(state, Units(length=measures.length, time=measures.time))
    sections = [
        gallery.last(),
        gallery.territories(measures),
        gallery.history(folder, stored) if summary["command"] == "run" else None,
        packs.pack_section(summary, measures),
        packs.lineage_section(summary, measures),
        packs.border_section(summary, measures),
        theory.bounds_section(summary, measures),
        lasting.stability_section(summary, measures),
        _other_states(folder, summary),
    ]
    when = "In the model's steady state"
    if state.time is not None:
        when = f"In the model, at t = {state.time:.4g} {measures.time}".rstrip()
    lead, figures = f"{when}: {packs.outcome(summary, measures)}", packs.headline(summary, measures)
    return replace(
        page, lead=lead, figures=figures, sections=[*filter(None, sections)]
    ), gallery.gif


def _other_states(folder: Path, summary: Summary) -> Section | None:
    if not summary.get("states"):
        return None
    title = "Other steady states"
    text = "The same rates allow all of these, and perhaps more. State 0 is the one above."
    section = listing.pictures_section(folder / "states", title, text) or Section(title, [text])
    return replace(section, tables=[lasting.states_table(summary["states"])])


def measured(state: State) -> dict[str, Any]:
    """As much of a summary as the densities alone tell, for a run that did not finish."""
    whole = {"time": state.time, "area": state.nodes.mesh.area, "prey": {"total": state.totals[0]}}
    return plain({**whole, **find_territories(state).summary()})


class Gallery:
    """The pictures of one folder. ``gif`` is set by `history`, if there are frames to show."""

    def __init__(self, state: State, units: Units) -> None:
        self._state, self._units = state, units
        self._camera = film.Camera(state.nodes, units)
        self.gif: bytes | None = None

    def _packed(self, images: list[Any], state: State) -> list[Picture]:
        when = maps.moment(state.time, self._units)
        titles = (f"{title}, {when}" for title in picture.TITLES)
        # Hundreds of borders would make each picture of a film several times as large.
        quality = 90 if state is self._state or len(state.names) <= picture.MOST_NAMES else 65
        return [film.packed(*pair, quality) for pair in zip(images, titles, strict=True)]

    def last(self) -> Section:
        state = self._state
        self._camera.scale_to([state])
        pair = self._packed(self._camera.take(state, names=True), state)
        if state.nodes.mesh.dimension == 1:
            text = (
                "Each pack's density along the line, and the prey's. Borders lie where two cross."
            )
            return Section("Where the model puts the animals", [text], pair)
        text = (
            "All packs together, and their prey. Brighter is denser, in model units. White lines "
            "are the borders, where the two densest packs are level."
        )
        return Section("Where the model puts the animals", [text], pair)

    def territories(self, measures: Measures) -> Section | None:
        """Where the other maps have no room for names."""
        state = self._state
        if not measures.flat or len(state.names) <= picture.MOST_NAMES:
            return None
        text = (
            "Each territory, with its pack's name or number where that fits. Colours only tell "
            "neighbours apart. Point at a territory for its name, area and total."
        )
        found = atlas(Partition(state), measures)
        return Section("Who holds which ground", [text], atlas=found) if found else None

    def history(self, folder: Path, stored: Mapping[str, Any]) -> Section | None:
        """The slider and the totals, from the stored state or checkpoint of a run."""
        last, times = self._state, stored["times"]
        if len(times) < 2:
            return None
        totals, units = stored["totals"], self._units
        if lineage := Lineage.read(stored["lineage"]) if stored.get("lineage") else None:
            drawn = charts.lineage_charts(times, totals, lineage, units)
        else:
            drawn = charts.totals_charts(times, totals, last.names, units, living(last))
        marks = ["Red triangles mark the times of events."] * bool(len(charts.event_times(times)))
        listed = paraview.frame_times(folder) if (folder / paraview.SERIES).exists() else []
        # Frames are the bulk of a folder, and people delete them. A kill may leave one too many.
        kept = [
            index
            for index, time in enumerate(listed)
            if time <= times[-1] and (folder / paraview.frame_name(index)).exists()
        ]
        if len(kept) < 2:
            text = "The folder holds too few frames for a time slider."
            return Section("How it came about", [text, *marks], charts=drawn)
        picks = np.linspace(0, len(kept) - 1, min(len(kept), _MOST_FRAMES)).round().astype(int)
        chosen = [kept[pick] for pick in picks]
        tinted = bool(lineage and lineage.births) and last.nodes.mesh.dimension == 2
        self._camera.scale_to(paraview.read_frames(folder, last, chosen, lineage), tinted=tinted)
        frames, sheets, owned = [], [], False
        states = paraview.read_frames(folder, last, chosen, lineage)
        for index, state in zip(chosen, states, strict=True):
            images = self._camera.take(state, names=tinted)
            label = maps.moment(state.time, units)
            place = film.chart_place(listed[index], times[-1])
            frames.append(Frame(label, self._packed(images, state), place))
            owned |= isinstance(state, paraview.Owned)
            sheets.append(film.gif_frame(images))
        self.gif = film.gif(sheets)
        text = "Drag the slider through the run. All moments share one scale, so they compare."
        if tinted:
            text += (
                " Each pack has a colour, which it keeps unless it meets another of the same. "
                "Brighter is denser, and dark grey ground is empty."
            )
        if owned:
            text += " The frames tell only which pack is the densest at each node, and the total."
        if len(chosen) < len(kept):
            text += f" It shows {len(chosen)} of the {len(kept):,} stored frames."
        return Section("How it came about", [text, *marks], frames=frames, charts=drawn)
