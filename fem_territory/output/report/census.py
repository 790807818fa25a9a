"""A census in words, for the terminal and for its page."""

from dataclasses import replace
from pathlib import Path

from fem_territory.analysis.census import BORDER_SHARE, REFUGE_SHARE
from fem_territory.output.report.listing import picture_at
from fem_territory.output.report.page import Page, Section, Table, shown
from fem_territory.output.report.words import Measures, Summary, digits_for, headed, rough
from fem_territory.runtime.errors import counted


def _measures(summary: Summary) -> Measures:
    """No mean over the starts is surer than their count."""
    measures = Measures.of(summary, summary["length_unit"])
    doubt = (summary["count_error"] or 0.0) / (summary["count"]["mean"] or 1.0)
    return replace(measures, digits=min(measures.digits, max(2, digits_for(doubt))))


def _mean_count(summary: Summary) -> str:
    """With a decimal only if the starts agree to within half a pack."""
    count, error = summary["count"], summary["count_error"]
    close = error is not None and error < 0.5 and count["low"] < count["high"]
    return f"{count['mean']:,.{int(close)}f}"


def outcome(summary: Summary) -> str:
    count, starts = summary["count"], sum(found is not None for found in summary["counts"])
    if count["low"] == count["high"]:
        text = counted(count["low"], "pack")
    else:
        text = (
            f"{_mean_count(summary)} packs on average, from {count['low']:,} to {count['high']:,}"
        )
    text += f", over {counted(starts, 'start')}"
    if restless := starts - sum(summary["settled"]):
        return f"{text}. That may yet change, as {restless} had not settled."
    return f"{text}, {'all' if starts > 1 else 'which has'} settled."


def settled_starts(summary: Summary) -> str:
    if "count" not in summary:
        return "Not known. The census has not finished."
    starts, good = sum(found is not None for found in summary["counts"]), sum(summary["settled"])
    if good < starts:
        word = "In part" if good else "No"
        return f"{word}. In {starts - good} of {counted(starts, 'start')} the count may yet change."
    turnover = " Packs still split and die, so it wavers, and no layout lasts."
    return "Yes. In every start the count had lost its trend." + turnover * bool(
        summary["turnover"]
    )


def details(summary: Summary) -> list[str]:
    """Territories, turnover and gain."""
    measures, size, lines = _measures(summary), summary["territory"], []
    if lasting := summary["lasting_counts"]:
        lines.append(f"Counts that last: {', '.join(map(str, lasting))}.")
    if size["mean"] is not None:
        spread = rough(size["spread"], 2) if size["spread"] > 1e-4 * size["mean"] else "0"
        lines.append(
            f"A territory has a mean {measures.extent} of {measures.area(size['mean'])}, with a "
            f"standard deviation of {spread}."
        )
    if summary["lifetime"] and summary["turnover"]:
        lines.append(
            f"A pack lasts for {measures.duration(summary['lifetime'])} on average, and one splits "
            f"every {measures.duration(1 / summary['turnover'])}."
        )
    if summary["gain"] and size["mean"] is not None:
        lines.append(
            f"The gain is {summary['gain']:.2f}: the predators' total over that of one pack alone."
        )
    return lines


def origin(summary: Summary) -> list[str]:
    """What follows from the user's figure, and what the model adds."""
    if not (outline := summary["outline"]):
        return []
    unit, expected = _measures(summary).area_unit, outline["expected_count"]
    excess = summary["count"]["mean"] / expected - 1
    error = (summary["count_error"] or 0.0) / expected
    effect = f"{excess:+z.0%}".replace("-", "−") + f" ± {error:.0%}" * (error >= 0.005)
    causes = "this shape" + " and of your changes to the scenario" * bool(outline["changed"])
    return [
        f"Your figure alone gives about {expected:,.1f} packs: {rough(outline['area'])} {unit} ÷ "
        f"{shown(outline['territory'])} {unit}. The model was scaled to it, and does not test it.",
        f"The model adds the effect of {causes} ({effect} on the count), the range, the turnover, "
        "and where borders recur. Its rates fit no real animal, and its unit of time is the "
        "lifetime of a predator without prey. Habitat can be added in scenario.toml.",
    ]


def census_page(page: Page, folder: Path, summary: Summary) -> Page:
    if "count" not in summary:
        return replace(page, lead="There is no count yet. Each folder in starts/ has its own page.")
    measures, count = _measures(summary), summary["count"]
    figures = {"packs in the model, on average": _mean_count(summary)}
    if count["low"] < count["high"]:
        figures["fewest to most"] = f"{count['low']:,} to {count['high']:,}"
    if summary["territory"]["mean"] is not None:
        figures[f"mean territory, in {measures.area_unit}"] = measures.about(
            summary["territory"]["mean"]
        )
    if summary["gain"]:
        figures["gain over one pack alone"] = f"{summary['gain']:.2f}"
    where = (
        f"A place is on a border while no pack makes up over {BORDER_SHARE:.0%} of the predators "
        f"there. It is a prey refuge while predators are below {REFUGE_SHARE:.0%} of their mean "
        "density in the region, and the prey are above theirs. Fine detail may be chance: trust "
        "what stays with more starts."
    )
    sections = [
        Section("What is yours, and what is the model's", origin(summary)),
        Section(
            "The count",
            details(summary),
            pictures=picture_at(folder / "counts.png", "The number of packs over time, by start"),
            tables=[_starts(summary)],
        ),
        Section(
            "Where borders and refuges recur",
            [where],
            pictures=picture_at(
                folder / "frequency.png", "How often a place is a border or refuge"
            ),
        ),
    ]
    sections = sections[not summary["outline"] :]
    return replace(
        page, lead=f"In the model: {outcome(summary)}", figures=figures, sections=sections
    )


def _starts(summary: Summary) -> Table:
    keys = ("count", "low", "high", "since", "time", "gain")
    rows = [
        [
            *(str(k), str(row["seed"])),
            *(rough(row[key]) for key in keys),
            "failed" if row["error"] else shown(row["settled"]),
        ]
        for k, row in enumerate(summary["starts"])
    ]
    header = (
        "Start",
        "Seed",
        "Packs",
        "Least",
        "Most",
        headed("Averaged from", _measures(summary).time_unit),
        "to",
        "Gain",
        "Settled",
    )
    return Table(header, rows, "Each start is a run of its own, in the folder starts/.")
