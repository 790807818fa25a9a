"""Pictures of states for the page and the GIF."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from fem_territory.analysis.partition import Partition
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.state import State
from fem_territory.output import maps, picture
from fem_territory.output.pixels import Sampler
from fem_territory.output.report.page import Picture
from fem_territory.output.report.tints import SHADES, Tints, settled_ground
from fem_territory.runtime.arrays import Floats
from fem_territory.scenario import Units

DPI = 115
_LEFT, _RIGHT = 0.12, 0.97  # The axes of a chart, across its picture.


class Camera:
    """Takes pictures of states on one mesh: of the predators, and of the prey."""

    def __init__(self, nodes: Nodes, units: Units) -> None:
        self._nodes, self._units = nodes, units
        flat = nodes.mesh.dimension == 2
        self._sample = Sampler(nodes, picture.map_grid(nodes)) if flat else None

    @maps.any_text()
    def scale_to(self, states: Iterable[State], *, tinted: bool = False) -> None:
        """Draw the axes and colour scales once, wide enough for all of these states.

        In ``tinted`` maps each pack has its own colour, and brightness tells the density.
        """
        nodes, units = self._nodes, self._units
        self._tints = Tints() if tinted else None
        scales = SHADES if tinted else picture.COLOURS[0], picture.COLOURS[1]
        ranges = np.array([[(f.min(), f.max()) for f in self._fields(state)] for state in states])
        self._limits = [picture.colour_limits(ranges[:, side]) for side in (0, 1)]
        self._panels: list[Axes] = []
        for colours, limits in zip(scales, self._limits, strict=True):
            if self._sample is None:
                axes = chart()
                picture.profile_axes(axes, nodes, units, "", limits[1])
            else:
                _, (axes,) = maps.map_figure(nodes, self._sample.grid, units, [""], DPI)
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
            partition = settled_ground(state) if self._tints else Partition(state)
            lines, sampled = partition.all_lines(), list(map(self._sample, self._fields(state)))
            if self._tints:
                tints = np.dstack(list(map(self._sample, self._tints.of(partition).T)))
                # SHADES makes the ground outside the region transparent.
                shades = SHADES(Normalize(*self._limits[0])(sampled[0]))
                shades[..., :3] *= np.nan_to_num(tints).clip(0, 1)
                sampled[0] = shades
            layers = self._panels, sampled, picture.COLOURS, self._limits
            for axes, image, colours, limits in zip(*layers, strict=True):
                maps.show(axes, self._sample.grid, image, colours, limits)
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


def chart() -> Axes:
    return Figure(figsize=(6.4, 3.7), dpi=DPI).add_axes((_LEFT, 0.15, _RIGHT - _LEFT, 0.74))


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
    """How far across a `chart` a time lies."""
    return _LEFT + (_RIGHT - _LEFT) * time / end


def chart_picture(axes: Axes, description: str) -> Picture:
    return packed(_image(_drawn(axes)), description)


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
