"""Make the simulated fixes of ``fem-territory init collars`` again."""

import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from fem_territory import Scenario, home_ranges
from fem_territory.domain.plane import LON_LAT, from_plane

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests"))
from simulated import tracks  # noqa: E402

EXAMPLES = ROOT / "fem_territory" / "examples"
NAMES = ("sim_east", "sim_north", "sim_south", "sim_west")
TRUTH = {"ranges.homing": 0.3, "ranges.avoidance": 150, "ranges.relocations": None}

use = home_ranges(Scenario.read(EXAMPLES / "collars.toml", TRUTH)).use
random = np.random.default_rng(3)  # A draw whose intervals hold the true rates, as most do.
lines = ["timestamp,location-long,location-lat,individual-local-identifier"]
for group, name in enumerate(NAMES):
    (track,) = tracks(use, group, 300, 4.0, random)
    for day, (lon, lat) in enumerate(from_plane(track, use.nodes.mesh, LON_LAT)):
        lines.append(f"{datetime(2024, 1, 1, 6) + timedelta(day)},{lon:.4f},{lat:.4f},{name}")
(EXAMPLES / "simulated_fixes.csv").write_text("\n".join(lines) + "\n")
