"""Results in a notebook: a few lines of text, and figures that Jupyter shows once.

Figures are made without pyplot, so nothing holds on to them.
"""

import html
import io
import sys
from base64 import b64encode
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_territory.runtime.checks import shown
from fem_territory.runtime.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DPI = 100


def given_axes(ax: Any) -> list["Axes"]:
    """A user's ``ax`` as a list, which is empty for None."""
    from matplotlib.axes import Axes

    if ax is None:
        return []
    panels = list(np.ravel(np.array(ax, dtype=object)))
    if not panels or not all(isinstance(one, Axes) for one in panels):
        raise InputError(f"ax: is {shown(ax)}; give axes of Matplotlib, or a list of them")
    return panels


def showable(figure: "Figure") -> "Figure":
    """Jupyter knows how to show a figure only once pyplot has drawn one."""
    figure._repr_mimebundle_ = partial(_show_once, figure)  # type: ignore[attr-defined]
    return figure


def _show_once(figure: "Figure", **_: Any) -> dict[str, str]:
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot and figure.canvas.manager and "inline" in pyplot.get_backend():
        pyplot.close(figure)  # Or the end of the cell would show it again.
    return {"image/png": _png(figure)}


def _png(figure: "Figure") -> str:
    from fem_territory.output.maps import any_text

    with any_text():
        figure.savefig(image := io.BytesIO(), format="png", dpi=_DPI, facecolor="white")
    return b64encode(image.getvalue()).decode()


def card(lines: Sequence[str], figure: "Figure | None") -> dict[str, str]:
    """What Jupyter shows of a result. The picture also stands alone, for viewers without HTML."""
    head, *rest = map(html.escape, lines)
    bundle = {"text/html": f"<p><b>{head}</b>{''.join(f'<br>{line}' for line in rest)}</p>"}
    if figure is not None:
        bundle["image/png"] = png = _png(figure)
        image = f'<img alt="{head}" style="max-width:100%" src="data:image/png;base64,{png}">'
        bundle["text/html"] += image
    return bundle
