"""Scenarios and reference values that several tests share."""

from support import ROOT

from fem_territory import Scenario

HONEYCOMB = ROOT / "fem_territory" / "examples" / "honeycomb.toml"
TWO_PACKS = ROOT / "fem_territory" / "examples" / "two_packs.toml"

# The prey and nine packs at t = 20, by a separate finite-difference code, extrapolated to size 0.
HONEYCOMB_TOTALS = [
    *(263.918, 5.9461, 17.6413, 11.6518, 17.7806),
    *(34.9844, 17.2380, 11.7813, 17.2286, 5.7125),
]


def honeycomb(mesh_size, **changes):
    """The nine packs, with changes such as packs__aggression=10."""
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return Scenario.read(HONEYCOMB, {"domain.mesh_size": mesh_size, **dotted})


def settings(**changes):
    """The same changes as words for the command line."""
    pairs = (("--set", f"{key.replace('__', '.')}={value}") for key, value in changes.items())
    return [word for pair in pairs for word in pair]


def totals(summary):
    return [summary["prey"]["total"], *(pack["total"] for pack in summary["packs"])]
