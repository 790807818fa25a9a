"""The page of a continuation."""

from dataclasses import replace
from pathlib import Path

from fem_territory.output.report.listing import pictures_section
from fem_territory.output.report.page import Page, Section, Table, shown
from fem_territory.output.report.words import Measures, Summary, headed, rough

_KINDS = {
    "fold": ("tipping point (fold)", "the state turns back, and beyond this value it is gone"),
    "branch": (
        "branch point",
        "other steady states split off, such as a division into territories",
    ),
    "hopf": ("onset of cycles (Hopf)", "predators and prey begin, or cease, to oscillate"),
}
SETTLED = (
    "Every point of the diagram is a state in balance. Only those on solid lines are stable; those "
    "on dashed lines would not be seen in nature."
)


def branches_page(
    page: Page, folder: Path, summary: Summary, measures: Measures, unit: str
) -> Page:
    """``unit`` is that of the parameter."""
    if "special_points" not in summary:
        sections = [pictures_section(folder, "The diagram so far")]
        return replace(
            page, lead="The diagram is not complete.", sections=[*filter(None, sections)]
        )
    ends = " to ".join(shown(summary[key], 6) for key in ("from", "to"))
    lead = f"How the model's steady state changes as {summary['parameter']} goes from "
    text = (
        "Each curve is a family of steady states. Only the stable ones can last. Densities are in "
        "model units."
    )
    sections = [pictures_section(folder, "The diagram", text), _special(summary, measures, unit)]
    return replace(page, lead=f"{lead}{headed(ends, unit)}.", sections=[*filter(None, sections)])


def _special(summary: Summary, measures: Measures, unit: str) -> Section:
    title, parameter = "Where the behaviour changes", headed(summary["parameter"], unit)
    if not (points := summary["special_points"]):
        return Section(title, ["No tipping point, branch point or onset of cycles was found."])
    kinds = dict.fromkeys(point["kind"] for point in points)
    paragraphs = [f"At each {_KINDS[k][0]}, {_KINDS[k][1]}." for k in kinds if k in _KINDS]
    rows = [
        [_KINDS.get(point["kind"], [point["kind"]])[0], rough(point["value"], measures.digits)]
        + [shown(point.get(key)) for key in ("multiplicity", "branch")]
        for point in points
    ]
    caption = "The multiplicity is the number of disturbances that change their stability there."
    table = Table(["Kind", parameter, "Multiplicity", "On branch"], rows, caption)
    return Section(title, paragraphs, tables=[table])
