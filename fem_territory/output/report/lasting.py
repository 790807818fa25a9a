"""Whether a state has settled, and whether it would last."""

import math
from collections.abc import Sequence
from typing import Any

from fem_territory.output.report.page import Section, Table, shown
from fem_territory.output.report.words import Measures, Summary, finite, headed, rough, table_of


def settled(summary: Summary) -> bool | None:
    """Whether a run had stopped changing; None if its summary does not tell."""
    return summary.get("settled", summary.get("stopped_steady") or None)


def seasonal(summary: Summary) -> bool:
    return bool(summary.get("equations", {}).get("seasonal"))


def splits_in(summary: Summary) -> int:
    return sum(life["parent"] is not None for life in summary.get("lineage") or ())


def stability_section(summary: Summary, measures: Measures) -> Section:
    if seasonal(summary):
        text = (
            "The rates change with time, so no state is steady. The totals over time show whether "
            "the seasons repeat themselves."
        )
        return Section("Will it last?", [text])
    if summary.get("events_go_on"):
        text = (
            "The events go on, so no state is steady. The totals over time show whether the "
            "animals recover between them."
        )
        return Section("Will it last?", [text])
    if splits_in(summary) and not settled(summary):
        text = (
            "While packs split and die, no layout lasts, though their number may waver about a "
            "lasting mean. The command 'fem-territory census' finds that mean."
        )
        return Section("Will it last?", [text])
    if "stability" not in summary:
        moving = {
            True: "had stopped changing",
            False: "was still changing",
            None: "may still be changing",
        }[settled(summary)]
        text = (
            f"At the end of this run the state {moving}. A run does not test whether it would "
            "survive a disturbance; the command 'fem-territory steady' does."
        )
        return Section("Will it last?", [text])
    values = summary.get("eigenvalues") or []
    rate, frequency = values[0] if values else (0, 0)
    paragraphs = [_verdict(summary["stability"], rate, frequency, measures)]
    invasion: Any = summary.get("invasion_rate")
    if finite(invasion):
        fate = "would grow at first" if invasion > 0 else "would not grow"
        paragraphs.append(
            f"A small new pack, like the first, {fate}: its growth rate is {rough(invasion, 2)} "
            f"({measures.rate()})."
        )
    if finite(residual := summary.get("residual")):
        paragraphs.append(f"The equations balance to within {shown(residual, 1)} (the residual).")
    rows = [
        [
            str(number),
            measures.number(real),
            measures.number(math.tau / abs(imaginary) if imaginary else None),
        ]
        for number, (real, imaginary) in enumerate(values, start=1)
    ]
    header = [
        "Disturbance",
        headed("Growth rate", measures.rate()),
        headed("Period", measures.time_unit),
    ]
    caption = (
        "The disturbances that fade the slowest (the rightmost eigenvalues). A negative rate "
        "means fading, and those that oscillate come in pairs."
    )
    return Section("Will it last?", paragraphs, tables=[Table(header, rows, caption)] * bool(rows))


def _verdict(stability: str, rate: float, frequency: float, measures: Measures) -> str:
    if stability == "marginal" or not rate:
        return (
            f"This state is {stability}: some small disturbance neither grows nor fades "
            "measurably, so the pattern may drift, or sit at a tipping point."
        )
    halving = measures.duration(math.log(2) / abs(rate))
    cycle = ""
    if frequency:
        cycle = f", in cycles that last {measures.duration(math.tau / abs(frequency))}"
    if stability == "stable":
        return (
            "This state is stable: it returns after any small disturbance. The most lasting one "
            f"halves every {halving}{cycle}."
        )
    return (
        "This state is unstable, so it would not last in nature. The fastest small disturbance "
        f"doubles every {halving}{cycle}."
    )


def states_table(states: Sequence[Summary]) -> Table:
    rows = [{**state, "name": str(number)} for number, state in enumerate(states)]
    columns = {"name": "State", "stability": "Stability", "living_packs": "Packs", "gain": "Gain"}
    return table_of(rows, columns, "")


def in_brief(summary: Summary) -> str:
    """Of a run or a steady state, for the top of its page."""
    if "stability" in summary:
        return {
            "stable": "Yes. This state does not change, and it returns after a small disturbance.",
            "unstable": "No. This state is in balance, but the least disturbance ends it, so it "
            "would not be seen in nature.",
        }.get(summary["stability"], "In doubt. This state is in balance, but a push may shift it.")
    if "steps" not in summary:
        return "Not known. The run has not finished, so these figures are of a moment on the way."
    if settled(summary):
        return "Yes. The state had stopped changing, so a longer run would look the same."
    moment = "These figures are of one moment"
    if seasonal(summary):
        return f"No, and it cannot: the rates change with time. {moment}."
    if summary.get("events_go_on"):
        return (
            f"No, and it cannot while the events go on. {moment}, and depend on when the last came."
        )
    if splits_in(summary):
        return f"No. Packs split and die. {moment} in one possible history."
    if settled(summary) is None:
        return f"Not known: this result does not record it. {moment}, and may change."
    return f"No. {moment}, and a longer run may end with other packs, borders and totals."
