"""The equations, and the bounds that they set on packs, in plain words."""

from fem_territory.model.equations import PAPER
from fem_territory.output.report.page import Section, shown
from fem_territory.output.report.words import Measures, Summary, finite, headed, rough, table_of
from fem_territory.runtime.errors import first_few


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
    if any(sizes := sorted(filter(finite, minimal))):
        least = measures.area(sizes[0])
        if measures.number(sizes[0]) != measures.number(sizes[-1]):
            least = (
                f"{measures.number(sizes[0])} to {measures.area(sizes[-1])}, depending on the pack"
            )
        paragraphs.append(
            f"A territory ringed by fierce rivals cannot feed its pack if its {measures.extent} is "
            f"below {least}. One at a reflecting edge can be smaller. This assumes the fastest "
            "growth that a pack can ever have, so lasting territories are often far larger."
        )
    if starving := len(minimal) - len(sizes):
        paragraphs.append(
            f"No territory is large enough for {starving} of the packs: even with the most prey "
            "that can last, deaths outrun births."
        )
    if finite(by_area := bounds.get("max_packs_by_area")):
        paragraphs.append(
            f"By its {measures.extent}, the ceiling for this region is about {rough(by_area, 2)} "
            "packs, if they are fierce rivals. That is an estimate for large regions, and too low "
            "for small ones. It is no carrying capacity: far fewer packs may last."
        )
    elif by_area == "inf":
        paragraphs.append("With these rates the theory sets no limit on the number of packs.")
    if finite(by_count := bounds.get("max_packs_by_count")):
        ends = dict.fromkeys(map(shown, bounds.get("count_range") or [by_count]))
        paragraphs.append(
            f"Counted for its exact shape, the ceiling for fierce rivals is {' to '.join(ends)}."
        )
    ratios = [
        (one["name"], ratio) for one in packs if (ratio := one.get("area_over_minimal")) is not None
    ]
    if small := [name for name, ratio in ratios if finite(ratio) and ratio < 1]:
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
        "dirichlet_eigenvalue": headed("Eigenvalue", measures.per_square),
        "faber_krahn_ratio": "Faber-Krahn ratio",
    }
    caption = (
        "The (Dirichlet) eigenvalue tells how fast wandering carries a pack over its border. The "
        "Faber-Krahn ratio compares that loss with a disk's of the same area: 1 for a disk, 1.02 "
        "for a regular hexagon and 1.09 for a square."
    )
    keys = "area_over_minimal", "faber_krahn_ratio"
    enclosed = [pack for pack in packs if any(pack.get(key) is not None for key in keys)]
    tables = (
        [table_of(enclosed, columns, caption * measures.flat, measures.digits)] if enclosed else []
    )
    return Section("What the theory allows", paragraphs, tables=tables) if paragraphs else None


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
