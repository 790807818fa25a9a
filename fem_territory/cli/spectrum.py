"""``fem-territory spectrum``."""

import argparse
from typing import Any

from fem_territory.cli.scenario_options import add_scenario, task_arguments, tell

_MOST_ROWS = 10


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--count", type=int, default=10, metavar="N", help="eigenvalues of each kind (10)"
    )


def execute(arguments: argparse.Namespace) -> None:
    keywords = task_arguments(arguments)
    from fem_territory.tasks.spectrum import laplace_spectrum

    summary = laplace_spectrum(**keywords, count=arguments.count).summary
    tell(
        arguments,
        *_eigenvalues(summary),
        *(_bounds(summary) if "bounds" in summary else ()),
        f"Results are in {keywords['out']}: see modes.png, or open modes.vtu in ParaView.",
    )


def _eigenvalues(summary: dict[str, Any]) -> list[str]:
    def entry(kind: str, index: int) -> str:
        return f"{summary[kind][index]:>17.10g} ± {summary[f'{kind}_error'][index]:<7.2g}"

    lines = [f"{'Dirichlet':>20}{'Neumann':>27}"] + [
        f"{index + 1:>3}{entry('dirichlet', index)}{entry('neumann', index)}".rstrip()
        for index in range(min(len(summary["dirichlet"]), _MOST_ROWS))
    ]
    if (ratio := summary["faber_krahn_ratio"]) is not None:
        lines.append(
            f"Area × λ₁ = {summary['faber_krahn']:.10g} ± {summary['faber_krahn_error']:.2g}, "
            f"which is {ratio:.6g} times that of a disk."
        )
    return lines


def _bounds(summary: dict[str, Any]) -> list[str]:
    if summary["bounds"]["level"] is None:
        return ["There is no minimal territory or bound on the number of packs; a note says why."]
    areas = sorted(float(pack["minimal_area"]) for pack in summary["packs"])
    span = f"{areas[0]:.6g}" + (f" to {areas[-1]:.6g}" if areas[-1] > areas[0] else "")
    by_area, by_count = (summary["bounds"][f"max_packs_by_{way}"] for way in ("area", "count"))
    most = f"about {float(by_area):.6g} by area, an estimate for large regions"
    if by_area == "inf":
        most = "no limit"
    elif by_count is not None:
        most = f"{by_count} by the count of eigenvalues; {most}"
    lines = [
        f"Minimal territory, if ringed by strong rivals: {span}, in a region of "
        f"{summary['area']:.6g}.",
        f"Most packs, if they are strong rivals: {most}.",
    ]
    if summary["bounds"]["strong_rivals"] is False:
        lines.append("These packs are weak rivals, so neither bound need hold.")
    return lines
