"""``fem-territory mesh``."""

import argparse

from fem_territory.cli.scenario_options import add_scenario, task_arguments, tell


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)


def execute(arguments: argparse.Namespace) -> None:
    keywords = task_arguments(arguments)
    from fem_territory.tasks.mesh import mesh_region

    summary = mesh_region(**keywords)
    quality = summary["quality"]
    angle = f", least angle {quality['least_angle']:.1f}°" if "least_angle" in quality else ""
    tell(
        arguments,
        f"{summary['nodes']:,} nodes, area {summary['area']:.6g}; cell sides from "
        f"{quality['smallest_size']:.3g} to {quality['largest_size']:.3g}{angle}.",
        f"Named edges: {', '.join(summary['edges']) or 'none'}.",
        f"Results are in {keywords['out']}: see mesh.png, or open mesh.vtu in ParaView.",
    )
