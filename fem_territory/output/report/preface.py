"""What a reader must know before any figure: what it is, what it rests on, and how exact it is."""

from fem_territory.output.report.words import Measures, Summary, is_coarse, is_run, time_error

_KINDS = {
    "run": "It shows what follows from the rates and the start below, and not what these animals "
    "will do.",
    "census": "It counts the packs that the rates below allow, and not those that live there.",
    "spectrum": "It sets limits from the region's shape, and does not say what lives there.",
    "ranges": "It shows where the groups would spend their time, if the rates below were true.",
    "fit": "It describes the animals while they were tracked, as far as a simple model can.",
}
_OF_STATES = "It shows what the rates below allow, and not what these animals will do."


def nature(summary: Summary) -> str:
    return f"The outcome of a model, and no forecast. {_KINDS.get(summary['command'], _OF_STATES)}"


def units(summary: Summary, measures: Measures) -> str:
    command, text = summary["command"], []
    if command in ("run", "steady", "sweep", "continue"):
        text.append(
            "Predators and prey are in model units. A total is a density summed over the region, "
            "and is a head count only if the rates were measured for single animals."
        )
    known = {"lengths": measures.length}
    known |= {} if command in ("spectrum", "ranges", "fit") else {"times": measures.time}
    if named := [f"{what} are in {unit}" for what, unit in known.items() if unit]:
        sentence = ", and ".join(named)
        text.append(f"{sentence[0].upper()}{sentence[1:]}.")
    if unnamed := [what for what, unit in known.items() if not unit]:
        text.append(f"No unit is known for {' or '.join(unnamed)}, so they are in model units.")
    if measures.time == "lifetimes" and "times" in known:
        text.append("A lifetime is that of a predator without prey.")
    return " ".join(text)


def rounding(summary: Summary, measures: Measures) -> str:
    command, digits = summary["command"], ("one digit", "two digits", "three digits")
    text = [
        f"Results are rounded to {digits[measures.digits - 1]} or so; the files have them in full."
    ]
    if command == "run" and summary.get("time_error") is None:
        text.append("The error from the steps in time is not known.")
    elif command == "census":
        text.append("The count may differ from start to start, so quote its range.")
    elif command == "fit":
        text.append("Quote a rate with its interval. The areas have none, but are no surer.")
    elif is_run(summary):
        text.append(f"The steps in time may put totals off by {100 * time_error(summary):.2g}%.")
    if is_coarse(summary):
        text.append("The mesh is coarse, and its error may be larger than that rounding.")
    elif command != "spectrum":
        text.append("The error from the mesh was not estimated.")
    return " ".join(text)
