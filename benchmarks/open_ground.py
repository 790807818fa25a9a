"""The area for each pack on open ground, which `census --territory` scales by.

An edge changes the count near it. So the mean count on disks is fitted as
area / A + perimeter / B, and A is the answer. It takes about five minutes on one core.

    python benchmarks/open_ground.py [RADIUS ...] [--starts N] [--mesh-size H] [--tolerance T]
"""

import argparse
import math

import numpy as np

from fem_territory import Domain, Packs, Scenario, Time, census
from fem_territory.runtime import launcher
from fem_territory.tasks.census_outline import MESH_SIZE, OPEN_GROUND, SPLIT_AT, TOLERANCE
from fem_territory.tasks.census_watch import LONGEST


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("radii", nargs="*", type=float, default=[15.0, 35.0])
    parser.add_argument("--starts", type=int, default=4)
    parser.add_argument("--mesh-size", type=float, default=MESH_SIZE)
    parser.add_argument("--tolerance", type=float, default=TOLERANCE)
    given = parser.parse_args()
    say = print if launcher.rank() == 0 else lambda *_, **__: None
    rows = []
    for radius in given.radii:
        area = math.pi * radius**2
        scenario = Scenario(
            domain=Domain(disk=radius, mesh_size=given.mesh_size),
            packs=Packs(count=round(area / OPEN_GROUND), split_at=SPLIT_AT),
            time=Time(end=LONGEST, tolerance=given.tolerance),
        )
        found = census(scenario, given.starts, quiet=True).summary
        mean, error = found["count"]["mean"], found["count_error"] or math.nan
        say(
            f"radius {radius:g}: {mean:.2f} ± {error:.2f} packs, area {area / mean:.2f} each, "
            f"lifetime {found['lifetime']:.0f}, gain {found['gain']:.4f}; "
            f"{sum(found['settled'])} settled, at t = {[row['time'] for row in found['starts']]}",
            flush=True,
        )
        rows.append((area, 2 * math.pi * radius, mean, error))
    if len(rows) > 1:
        table = np.array(rows)
        weights = np.linalg.pinv(table[:, :2])
        density, rim = weights @ table[:, 2]
        error = np.linalg.norm(weights[0] * table[:, 3]) / density**2
        say(f"open ground: {1 / density:.2f} ± {error:.2f}, and {rim:.4f} packs a length of edge")


if __name__ == "__main__":
    main()
