"""The page of a region's Laplace eigenvalues."""

from dataclasses import replace
from pathlib import Path

from fem_territory.output.report.listing import pictures_section
from fem_territory.output.report.page import Page, Section
from fem_territory.output.report.theory import bounds_section
from fem_territory.output.report.words import (
    Measures,
    Summary,
    digits_for,
    finite,
    headed,
    rough,
    table_of,
)

SETTLED = "Nothing changes with time here: no animals are simulated."
NO_RATES = "None enters these figures, which depend on the region's shape alone."


def spectrum_page(page: Page, folder: Path, summary: Summary, measures: Measures) -> Page:
    lead = "How fast wandering animals are lost over the region's edge, and how fast they mix."
    if finite(ratio := summary.get("faber_krahn_ratio")):
        lead += (
            f" With a deadly edge and even habitat, this shape needs {rough(ratio)} times the area "
            "of a disk to keep a pack alive (the Faber-Krahn ratio)."
        )
    figures = {f"{measures.extent} of the region, in {measures.area_unit}": rough(summary["area"])}
    sections = [
        bounds_section(summary, measures),
        pictures_section(folder, "The slowest patterns"),
        _eigenvalues(summary, measures),
    ]
    return replace(page, lead=lead, figures=figures, sections=[*filter(None, sections)])


def _eigenvalues(summary: Summary, measures: Measures) -> Section:
    rows = [{"name": str(1 + k)} for k in range(len(summary["dirichlet"]))]
    columns = {"name": "Pattern"}
    for kind, edge in (("dirichlet", "Deadly edge"), ("neumann", "Closed edge")):
        columns[kind] = headed(f"{edge}, {kind.capitalize()}", measures.per_square)
        for row, value, error in zip(rows, summary[kind], summary[f"{kind}_error"], strict=True):
            row[kind] = rough(value, digits_for(float(error or 0) / value) if value > 0 else 1)
    text = (
        "Times an animal's diffusion, an eigenvalue is the rate at which wandering wipes out its "
        "pattern. Each is rounded to its estimated error; eigenvalues.csv has both in full."
    )
    table = table_of(rows, columns, "")
    return Section("The eigenvalues", [text], tables=[replace(table, digest=None)])
