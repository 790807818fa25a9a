"""What all results share: their few lines of text, their picture, and saving them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_territory.domain.space_use import SpaceUse
from fem_territory.domain.state import State
from fem_territory.output import display
from fem_territory.output.picture import picture_file
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.scenario import Units
from fem_territory.tasks.saving import Files

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A subclass is a dataclass with ``repr=False``, and gives `_brief` and `_figure`."""

    summary: dict[str, Any]
    _files: Files = field(default_factory=Files, kw_only=True)

    def _brief(self) -> list[str]:
        """A headline, then a few sentences. Their numbers are rounded."""
        raise NotImplementedError

    def _figure(self, onto: Sequence["Axes"]) -> "Figure | None":
        """The picture, with its first panels on these axes if any. None if this rank has none."""
        raise NotImplementedError

    @property
    def _units(self) -> Units:
        return Units(**self.summary["scenario"]["units"])

    def _area_unit(self, state: State | SpaceUse | None) -> str:
        """Unknown on a rank without the state."""
        if state is None:
            return ""
        length = "km" if state.nodes.mesh.crs else self._units.length
        return length and length + "²" * (state.nodes.mesh.dimension - 1)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {' '.join(self._brief())}>"

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return display.card(self._brief(), self.plot())

    def _repr_html_(self) -> str:
        return self._repr_mimebundle_()["text/html"]

    @needing_libraries()
    def plot(self, path: str | Path | None = None, *, ax: Any = None) -> "Figure | None":
        """Draw the result. Under MPI, call it on rank 0; others may have nothing to draw.

        Args:
            path: a .png, .pdf or .svg file to write. Without it, the figure is returned.
            ax: axes of Matplotlib for the first panel, or a list of axes for several.
        """
        from fem_territory.output.maps import any_text

        if ax is None and not isinstance(path, str | PathLike):  # As in plot(ax).
            path, ax = None, path
        onto = display.given_axes(ax)
        with any_text():
            if path is None:
                figure = self._figure(onto)
                return figure and display.showable(figure)
            with picture_file(path) as file:
                self._draw(file, onto)
        return None

    @needing_libraries()
    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Store the result, as ``out`` would have. Call it on every rank that computed it.

        What was never kept is missing: the frames and checkpoint of a run, say.

        Raises:
            InputError: if the folder holds anything, unless ``overwrite`` is given.
        """
        self._files.save(self.summary, Path(folder), overwrite)

    def _draw(self, file: Path, onto: Sequence["Axes"]) -> None:
        if figure := self._figure(onto):
            figure.savefig(file)
