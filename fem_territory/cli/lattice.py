"""``fem-territory lattice``: one run, an ensemble, or a figure of the paper."""

import argparse

from fem_territory.cli.options import add_output, print_notes
from fem_territory.light.lattice import Game
from fem_territory.light.lattice._command import run_study
from fem_territory.light.lattice._settings import QUICK
from fem_territory.light.lattice.game import CHOICES
from fem_territory.light.lattice.lattice import DIRECTIONS, EMPTY_COLUMNS, EXTINCTIONS

_RULES = {
    "predation": "p1, the rate of predation",
    "fighting": "p2, the rate of fights at k = 1",
    "reproduction": "r, the rate of breeding",
    "exchange_factor": "c in the exchange rate m = c M N",
    "empty": "share of sites that start empty",
    "actor": "which site of a drawn pair may act",
    "clock": "a step is N attempts, a unit of the rates, or N successful reactions",
}


def _awareness(text: str) -> float | tuple[float, ...]:
    try:
        return tuple(map(float, text.split(","))) if "," in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor kA,kB,kC") from None


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", nargs="?", choices=list(QUICK), default="run", help="what to compute (run)")
    add("--paper", action="store_true", help="a figure at the paper's size; fig3 takes hours")
    add("--size", type=int, metavar="L", help="sites along a side")
    add("--mobility", type=float, nargs="+", metavar="M", help="one value, or several")
    add("--awareness", type=_awareness, nargs="+", metavar="K", help="each one k, or kA,kB,kC")
    add("--competition", choices=CHOICES["competition"], help="who fights within a species")
    add("--steps", type=int, help="time steps; for an extinction time, the limit")
    add("--seed", type=int, default=0, help="fixes every result (0)")
    add("--frames", type=int, help="frames of the animation (41)")
    add("--runs", type=int, help="independent runs at each point (10)")
    add("--until", choices=EXTINCTIONS, help="stop each run of an ensemble at this extinction")
    add("--measure-at", type=int, metavar="STEP", help="when an ensemble measures W and densities")
    add("--workers", type=int, help="threads (one a core)")
    add("--resume", action="store_true", help="keep the finished runs of an ensemble in DIR")
    add_output(parser, "results/lattice")
    add = parser.add_argument_group(
        "rules, and the choices that the paper leaves open"
    ).add_argument
    for name, purpose in _RULES.items():
        default = getattr(Game, name)
        flag = "--" + name.replace("_", "-")
        text = f"{purpose} ({default})"
        add(flag, type=type(default), choices=CHOICES.get(name), default=default, help=text)
    add("--margin", type=int, metavar="ROWS", help="rows left out of W at each edge (L/3)")
    add("--empty-columns", choices=EMPTY_COLUMNS, default="zero", help="a column lacking a type")
    add("--direction", choices=DIRECTIONS, default="down", help="W as overlap (down) or gap (up)")


def execute(arguments: argparse.Namespace) -> None:
    given = vars(arguments)
    others = "paper", "seed", "workers", "resume", "out", "overwrite", "quiet"
    notes = run_study(
        arguments.study,
        {name: given[name] for defaults in QUICK.values() for name in defaults},
        rules={name: given[name] for name in _RULES},
        width={name: given[name] for name in ("margin", "empty_columns", "direction")},
        **{name: given[name] for name in others},
    )
    print_notes(arguments, notes)
