"""Pictures of states for the page and the GIF, and charts of totals."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from fem_territory.analysis.partition import Partition
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.state import State
from fem_territory.output import maps, picture
from fem_territory.output.pixels import Sampler
from fem_territory.output.report.page import Picture
from fem_territory.runtime.arrays import Floats
from fem_territory.scenario import Units

_DPI = 115
_LEFT, _RIGHT = 0.12, 0.97  # The axes of a chart, across its picture.
_MOST_IN_LEGEND = 14

type Curve = tuple[str, Floats, dict[str, Any]]


class Camera:
    """Takes pictures of states on one mesh: of the predators, and of the prey."""

    def __init__(self, nodes: Nodes, units: Units) -> None:
        self._nodes, self._units = nodes, units
        flat = nodes.mesh.dimension == 2
        self._sample = Sampler(nodes, picture.map_grid(nodes)) if flat else None

    @maps.any_text()
    def scale_to(self, states: Iterable[State]) -> None:
        """Draw the axes and colour scales once, wide enough for all of these states."""
        nodes, units = self._nodes, self._units
        ranges = np.array([[(f.min(), f.max()) for f in self._fields(state)] for state in states])
        self._limits = [picture.colour_limits(ranges[:, side]) for side in (0, 1)]
        self._panels: list[Axes] = []
        for colours, limits in zip(picture.COLOURS, self._limits, strict=True):
            if self._sample is None:
                axes = _chart()
                picture.profile_axes(axes, nodes, units, "", limits[1])
            else:
                _, (axes,) = maps.map_figure(nodes, self._sample.grid, units, [""], _DPI)
                maps.colour_bar(axes, colours, limits, maps.density_label(nodes, units))
            self._panels.append(axes)
        self._canvases = [_drawn(axes) for axes in self._panels]
        self._blanks = [canvas.copy_from_bbox(canvas.figure.bbox) for canvas in self._canvases]

    def _fields(self, state: State) -> tuple[Floats, Floats]:
        if self._sample is None:
            return np.array([0.0, picture.profile_tops(state)[0]]), state.prey
        return picture.shown_fields(state)

    @maps.any_text()
    def take(self, state: State, *, names: bool = False) -> list[Image.Image]:
        fixed = [set(axes.get_children()) for axes in self._panels]
        if self._sample is None:
            picture.draw_profiles(self._panels, state)
        else:
            partition = Partition(state)
            lines = partition.all_lines()
            layers = self._panels, self._fields(state), picture.COLOURS, self._limits
            for axes, field, colours, limits in zip(*layers, strict=True):
                maps.show(axes, self._sample.grid, self._sample(field), colours, limits)
                maps.border_lines(axes, lines)
            if names:
                picture.name_territories(self._panels[0], state.names, partition.polygons())
        images = []
        for side, (axes, canvas) in enumerate(zip(self._panels, self._canvases, strict=True)):
            title = f"{picture.TITLES[side]}, {maps.moment(state.time, self._units)}"
            style: dict[str, Any] = {"fontsize": 13, "color": maps.INK, "parse_math": False}
            axes.annotate(title, (0, 1), (0, 6), "axes fraction", "offset points", **style)
            new = [artist for artist in axes.get_children() if artist not in fixed[side]]
            canvas.restore_region(self._blanks[side])
            # The outline of the region is drawn again, over the new colours.
            for artist in sorted({*new, *axes.collections}, key=lambda item: item.zorder):
                axes.draw_artist(artist)
            images.append(_image(canvas))
            for artist in new:
                artist.remove()
        return images


def _chart() -> Axes:
    return Figure(figsize=(6.4, 3.7), dpi=_DPI).add_axes((_LEFT, 0.15, _RIGHT - _LEFT, 0.74))


def _drawn(axes: Axes) -> FigureCanvasAgg:
    assert isinstance(axes.figure, Figure)
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    return canvas


def _image(canvas: FigureCanvasAgg) -> Image.Image:
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def packed(image: Image.Image, description: str, quality: int = 90) -> Picture:
    file = io.BytesIO()
    image.save(file, "webp", quality=quality, method=1)
    return Picture(file.getvalue(), "webp", description)


def chart_place(time: float, end: float) -> float:
    """How far across a chart of `totals_charts` a time lies."""
    return _LEFT + (_RIGHT - _LEFT) * time / end


@maps.any_text()
def totals_charts(
    times: Floats,
    totals: Floats,
    names: Sequence[str],
    units: Units,
    alive: np.ndarray | None = None,
) -> list[Picture]:
    """Each pack's total over time, and that of all predators beside the prey's."""
    each: list[Curve] = [
        (name, totals[:, 1 + k], maps.pack_style(k)) for k, name in enumerate(names)
    ]
    if alive is not None and len(each) > picture.MOST_NAMES:
        each = _by_fate(totals[:, 1:], alive)
    both: list[Curve] = [
        ("prey", totals[:, 0], {"color": maps.PACK_COLOURS[2]}),
        ("all predators", totals[:, 1:].sum(axis=1), {"color": maps.INK, "linestyle": "--"}),
    ]
    charts = []
    for title, curves in (("Each pack", each), ("Prey and predators", both)):
        axes = _chart()
        maps.frame(axes, title, maps.with_unit("time", units.time), "total in the region")
        lines = [axes.plot(times, values, **style)[0] for _, values, style in curves]
        room = 1.05
        if len(curves) <= _MOST_IN_LEGEND:
            labels = [maps.shortened(name) for name, _, _ in curves]
            columns = 5 if max(map(len, labels)) <= 8 else 2
            legend = axes.legend(
                lines, labels, loc="upper right", ncols=columns, fontsize=8.5, frameon=False
            )
            for line in legend.get_lines():
                line.set(alpha=1, linewidth=1.5)
            for text in legend.get_texts():
                text.set_parse_math(False)
            room /= 0.97 - 0.068 * -(-len(curves) // columns)
        top = max(values.max() for _, values, _ in curves)
        axes.set(xlim=(0, times[-1]), ylim=(0, room * top or 1))
        charts.append(packed(_image(_drawn(axes)), f"{title}: totals over time"))
    return charts


def _by_fate(totals: Floats, alive: np.ndarray) -> list[Curve]:
    """Too many packs to name, as two bundles of faint lines, and the median of the living."""
    curves: list[Curve] = []
    for fate, chosen, colour in (("alive at the end", alive, 0), ("died out", ~alive, 1)):
        if count := int(chosen.sum()):
            style = {
                "color": maps.PACK_COLOURS[colour],
                "alpha": np.clip(4 / count**0.5, 0.06, 0.8),
            }
            curves.append((f"{count:,} {fate}", totals[:, chosen], {**style, "linewidth": 0.6}))
    if alive.any():
        median = np.median(totals[:, alive], axis=1)
        curves.append(("median of the living", median, {"color": maps.INK, "linewidth": 1.8}))
    return curves


def gif_frame(images: Sequence[Image.Image]) -> Image.Image:
    """A pair of pictures as one: side by side, or stacked if they are long."""
    width, height = images[0].size
    step = (0, height) if width > 2 * height else (width, 0)
    sheet = Image.new("RGB", (width + step[0], height + step[1]))
    sheet.paste(images[0])
    sheet.paste(images[1], step)
    return sheet.quantize(method=Image.Quantize.FASTOCTREE)


def gif(frames: Sequence[Image.Image]) -> bytes:
    """An animation that rests on its last frame before it starts again."""
    file, pauses = io.BytesIO(), [250] * (len(frames) - 1) + [2000]
    frames[0].save(
        file,
        "gif",
        save_all=True,
        append_images=frames[1:],
        duration=pauses,
        loop=0,
        optimize=False,
    )
    return file.getvalue()
