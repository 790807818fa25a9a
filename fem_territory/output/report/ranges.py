"""Home ranges and their fit in words and tables, for the terminal and for their page."""

import math
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

from fem_territory.output.report.listing import picture_at
from fem_territory.output.report.page import Page, Section, Table, shown
from fem_territory.output.report.words import Measures, Summary, headed, rough, table_of
from fem_territory.runtime.errors import counted, first_few

_MOST_PAIRS = 15
_LEAST_SHARED = 0.005

SHARED = (
    "All groups share their rates, so their areas differ only by neighbours, habitat and edges. "
    "They do not measure each group's own range."
)
SETTLED = (
    "Yes, by assumption: these are the ranges of the long run. The model does not say how soon "
    "animals would reach them."
)
_EQUATIONS = """\
0 = ∇·( ∇u_i − u_i [ (homing + avoidance Σ_{j≠i} p_j) e_i + ∇ Σ_k b_k z_k ] )
p_i = u_i (1 + over_marking Σ_{j≠i} p_j)
∫ u_i = 1, with no flux through the edge"""


def _measures(summary: Summary) -> Measures:
    length = "km" if summary["crs"] else summary["scenario"]["units"]["length"]
    return Measures.of(summary, length)


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.{0 if share >= 0.095 else 1}%}"


def _rates(rates: Summary, measures: Measures) -> dict[str, Any]:
    """Rates, or their estimates, under their names and units."""
    length = measures.length
    units = {"homing": f"per {length}" if length else measures.length_unit}
    units["avoidance"] = measures.length_unit * measures.flat
    units["over_marking"] = measures.area_unit
    found = {headed(key, unit): rates.get(key) for key, unit in units.items()}
    found |= {f"preference for {name}": b for name, b in rates.get("preference", {}).items()}
    return {name: value for name, value in found.items() if value is not None}


def rounded(estimate: Summary) -> tuple[str, str]:
    """A value and its interval, to two digits of the nearer end's distance, and never narrowed."""
    value, low, high = (float(estimate[key]) for key in ("value", "low", "high"))
    gaps = [gap for gap in (value - low, high - value) if 0 < gap < math.inf]
    # A value just off its bound is no more precise for that.
    gap = max(min(gaps), max(gaps) / 10) if gaps else abs(value) or 1.0
    places = 1 - math.floor(math.log10(gap))

    def text(number: float, whole: Any) -> str:
        if number == 0 or math.isinf(number):
            return shown(str(number) if number else 0)
        number = whole(round(number * 10.0**places, 6)) / 10.0**places
        plain = f"{number:,.{max(places, 0)}f}" if -9 < places < 8 else f"{number:.10g}"
        return plain.replace("-", "−")

    ends = f"{text(low, math.floor)} to {text(high, math.ceil)}"
    return text(value, round), ends + ", one-sided" * bool(estimate.get("one_sided"))


def estimates_table(summary: Summary) -> Table:
    estimates = _rates(summary["estimates"], _measures(summary))
    caption = (
        "The intervals allow for chance in the fixes. They do not allow for a model that is wrong, "
        "as when an animal moves its range."
    )
    rows = [[name, *rounded(estimate)] for name, estimate in estimates.items()]
    return Table(["Rate", "Estimate", "95% interval"], rows, caption)


def models_table(summary: Summary) -> Table:
    def fixed(value: Any, form: str) -> str:
        return (
            format(value, form).replace("-", "−") if type(value) in (int, float) else shown(value)
        )

    first, rows = summary["models"][0], []
    for model in summary["models"]:
        score, error, lead = model["held_out"], model.get("held_out_error"), "–"
        if model is not first and all(type(one) is float for one in (score, first["held_out"])):
            lead = fixed(round(score - first["held_out"], 3) + 0.0, "+.3f")
            lead += f" ± {fixed(error, '.3f')}" * (error is not None)
        likelihood = fixed(model["log_likelihood"], ",.1f")
        rows.append([model["name"], likelihood, fixed(score, ".3f"), lead])
    caption = (
        "Each model was also fitted to the earlier half of each track alone. Its score is the mean "
        "log density at the later fixes, and higher is better. ± is one standard error; a lead "
        "of under two may be chance. Log-likelihoods count every fix as independent, so their "
        "differences overstate the evidence from a track."
    )
    return Table(["Model", "Log-likelihood", "Held-out score", "Lead on the first"], rows, caption)


def groups_table(summary: Summary) -> Table:
    unit = _measures(summary).area_unit
    columns = {"name": "Group"}
    columns |= {f"home_range_{key}": headed(f"{key}% range", unit) for key in (50, 95)}
    shares = {f"fixes_within_{key}": f"In {key}%" for key in (50, 95)}
    rows = [
        {**pack, **{key: _percent(pack.get(key)) for key in shares}} for pack in summary["packs"]
    ]
    caption = "A 50% or 95% range is the least ground that holds that share of a group's time."
    if "effective_fixes" in rows[0]:
        for row in rows:
            row["effective_fixes"] = round(row["effective_fixes"])
        caption += " Effective is the number of independent fixes that would tell as much."
    if "fixes" in rows[0] and not summary.get("without"):  # The fixes are from before.
        columns |= {"fixes": "Fixes", "effective_fixes": "Effective"} | shares
        caption += (
            " The last two columns are the shares of its fixes that lie in them. Far from 50% and "
            "95%, the model misdraws that group's range."
        )
    return table_of(rows, columns, caption, _measures(summary).digits)


def change_table(summary: Summary) -> Table:
    measures = _measures(summary)
    rows = [
        {
            "name": pack["name"],
            "then": pack["before"]["home_range_95"],
            "now": pack["home_range_95"],
            # Below this it is the solver's noise.
            "shift": pack["shift"] * (pack["moved"] > 1e-6),
            "moved": _percent(pack["moved"]),
            "there": " → ".join(
                str(_percent(one["time_in_vacated"])) for one in (pack["before"], pack)
            ),
        }
        for pack in summary["packs"]
    ]
    columns = {"name": "Group", "then": headed("95% range before", measures.area_unit)}
    columns |= {"now": "and after", "shift": headed("Shift", measures.length_unit)}
    columns |= {"moved": "Use moved", "there": "In vacated range"}
    caption = (
        "Shift is that of the mean place. Use moved is the share of a group's time that is now "
        "spent elsewhere. The last column is the share that it spends in the former 95% range of "
        "those removed."
    )
    return table_of(rows, columns, caption, measures.digits)


def outcome(summary: Summary) -> str:
    measures, packs = _measures(summary), summary["packs"]
    text = counted(len(packs), "group")
    text += f" in a region of {measures.extent} {rough(summary['area'])} {measures.area_unit}"
    if "estimates" in summary:
        return f"Fitted to {sum(pack['fixes'] for pack in packs):,} fixes of {text}."
    without = f", without {first_few(summary['without'])}" if summary.get("without") else ""
    return f"The ranges of {text}{without}, at the scenario's rates."


def ranges_page(page: Page, folder: Path, summary: Summary) -> Page:
    measures, packs, fitted = _measures(summary), summary["packs"], "estimates" in summary
    figures = {"groups": shown(len(packs))}
    for key in (50, 95):
        middle = median(pack[f"home_range_{key}"] for pack in packs)
        figures[f"median {key}% range, in {measures.area_unit}"] = measures.about(middle)
    text = (
        "Where each group would spend its time in the long run, by the model. Ranges overlap, and "
        "a group is outside its 95% range for a twentieth of the time. Scent is the model's too, "
        "and was not observed."
    )
    if summary["scenario"]["ranges"].get("dens") is None:
        text += " Each den is the mean of the group's fixes, and need not be a real den."
    if not fitted:
        text += " The rates were given, and this command does not test them."
    picture = picture_at(folder / "ranges.png", "The 50% and 95% ranges, and the scent marks")
    sections = [
        _support(summary) if fitted else None,
        _change(folder, summary) if summary.get("without") else None,
        Section("The ranges", [text, SHARED], pictures=picture, tables=[groups_table(summary)]),
        _overlap(summary),
    ]
    return replace(page, lead=outcome(summary), figures=figures, sections=[*filter(None, sections)])


def _support(summary: Summary) -> Section:
    text = (
        "Support for a term means that it describes where the fixes lie. It does not show the "
        "cause: habitat that was left out, or a neighbour without a collar, can mimic avoidance or "
        "hide it. Nor does a lack of support show that the animals ignore each other."
    )
    tables = [estimates_table(summary), models_table(summary)]
    return Section("What the fixes support", [*summary["verdict"], text], tables=tables)


def caveat(summary: Summary) -> str:
    """On the change without a group."""
    if not summary["rates"]["avoidance"]:
        return (
            "With avoidance = 0 the groups ignore each other, so no range can change. That is an "
            "assumption of these rates, and no finding on the animals."
        )
    return (
        "This assumes the same rates and dens, and no newcomer. It does not say how soon, and has "
        "no interval: for one, repeat it with other rates that the data allow."
    )


def _change(folder: Path, summary: Summary) -> Section:
    picture = picture_at(
        folder / "change.png", "The ranges before and after, and the change in use"
    )
    title = f"Without {first_few(summary['without'])}"
    return Section(title, [caveat(summary)], pictures=picture, tables=[change_table(summary)])


def _overlap(summary: Summary) -> Section | None:
    names, within = [pack["name"] for pack in summary["packs"]], summary["time_within"]
    pairs = [(i, j) for j in range(len(names)) for i in range(j)]
    if not pairs:
        return None
    shared = {(i, j): max(within[i][j], within[j][i]) for i, j in pairs}
    close = sorted((pair for pair in pairs if shared[pair] > _LEAST_SHARED), key=shared.__getitem__)
    if not close:
        return Section(
            "Overlap", [f"No group spends {_LEAST_SHARED:.1%} of its time in another's range."]
        )
    text = (
        "The share of its time that a group spends within the 95% range of another. That is shared "
        "ground, and need not mean that they meet."
    )
    rows = [
        [names[i], names[j], str(_percent(within[i][j])), str(_percent(within[j][i]))]
        for i, j in close[::-1][:_MOST_PAIRS]
    ]
    caption = "The pairs that overlap most; summary.json holds all." * (len(rows) < len(pairs))
    return Section(
        "Overlap", [text], tables=[Table(["A", "B", "A in B's", "B in A's"], rows, caption)]
    )


def equations_section(summary: Summary) -> Section:
    text = (
        "After Moorcroft, Lewis and Crabtree (1999). u_i is the share of group i's time on a unit "
        "of ground, p_i its scent, and e_i the unit vector towards its den. Animals wander, are "
        "drawn home, turn home the more on foreign scent, and prefer each habitat z_k by b_k: one "
        "unit more of z_k multiplies use by about exp(b_k)."
    )
    if "estimates" in summary:
        text += " The rates in the scenario below were first guesses."
    return Section("The equations", [text], formulas=_EQUATIONS)
