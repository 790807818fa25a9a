"""A map that tells many territories apart: each in a colour and with its name, as vectors."""

import numpy as np
import shapely

from fem_territory.analysis.partition import Partition, inner_point
from fem_territory.domain import seams
from fem_territory.output import maps
from fem_territory.output.colouring import PALE, colouring
from fem_territory.output.report.page import Atlas, Patch
from fem_territory.output.report.words import MODEL_UNITS, Measures

_PIXELS, _LEAST_SIDE = 32, 330  # Across a territory of the mean size, and across the whole map.
_SMALLEST, _LARGEST = 6, 12  # Letters, in pixels.


def atlas(partition: Partition, measures: Measures) -> Atlas | None:
    """None if no pack holds ground."""
    state, polygons = partition.state, partition.polygons()
    if not (held := np.flatnonzero(shapely.area(polygons) > 0).tolist()):
        return None
    colours = colouring(len(polygons), partition.pairs, len(PALE))
    span = np.ptp(state.points, axis=0)
    scale = max(_PIXELS / np.sqrt(state.nodes.mesh.area / len(held)), _LEAST_SIDE / span.max())
    corner = [state.points[:, 0].min(), state.points[:, 1].max()]
    totals, patches = state.totals[1:], []
    for pack in held:
        shape = shapely.transform(polygons[pack], lambda xy: (xy - corner) * [scale, -scale])
        name, place = state.names[pack], inner_point(shape)
        label = maps.shortened(maps.short_name(name))
        # Within the circle that the territory holds, so that no two labels meet.
        room = 2 * shape.boundary.distance(shapely.Point(place))
        size = min(_LARGEST, room / np.hypot(0.65 * len(label), 0.8))
        title = f"{name}: {measures.area(polygons[pack].area)}, total "
        title += f"{measures.number(float(totals[pack]))} {MODEL_UNITS}"
        fill = colours[pack]
        patches.append(
            Patch(
                _path(shape),
                PALE[fill] if fill < len(PALE) else f"hsl({137 * fill} 45% 55%)",
                title,
                label if size >= _SMALLEST else "",
                np.round([*place, size], 1).tolist(),
            )
        )
    width, height = np.ceil(scale * span).astype(int).tolist()
    sides = [side for own in seams.lines(state.nodes.mesh) for side in own]
    ends = (np.reshape(sides, (-1, 2, 2)) - corner) * [scale, -scale]
    barriers = "".join("M{:.1f},{:.1f} {:.1f},{:.1f}".format(*side.ravel()) for side in ends)
    return Atlas(width, height, patches, barriers)


def _path(shape: shapely.Geometry) -> str:
    rings = shapely.get_rings(shapely.get_parts(shapely.simplify(shape, 0.1)))
    return "".join(
        "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in ring.coords[:-1]) + "Z" for ring in rings
    )
