import numpy as np
import pytest
import support
from analysis.synthetic import bumps, interval, square, state_of, territories_of
from matplotlib import colormaps
from PIL import Image

from fem_territory.domain.mesh import Nodes
from fem_territory.output import offscreen
from fem_territory.output.maps import round_length
from fem_territory.output.picture import colour_limits, draw_mesh, draw_state
from fem_territory.output.pixels import Grid, Sampler
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Units

AWKWARD = (r"$\frac{$", "狼\n<b>" + "long" * 40)


@pytest.fixture(autouse=True)
def matplotlib_renderer(monkeypatch):
    monkeypatch.setenv(offscreen.VARIABLE, "matplotlib")


def holed(shift=(0, 0)):
    return square(20, jitter=0, keep=lambda x, y: (abs(x - 2) > 1) | (abs(y - 1) > 2), shift=shift)


def colours(path):
    with Image.open(path) as image:
        return len(image.getcolors(2**24))


@pytest.mark.parametrize("degree", [1, 2])
def test_sampling_is_exact_for_a_plane_and_leaves_holes_empty(degree):
    nodes = Nodes(holed(), degree)
    image = Sampler(nodes, Grid.covering(nodes.points, 50))(nodes.points @ [2, 3])
    x, y = np.meshgrid(np.linspace(-4.9, 4.9, 50), np.linspace(4.9, -4.9, 50))
    exact = np.where((abs(x - 2) > 1) | (abs(y - 1) > 2), 2 * x + 3 * y, np.nan)
    np.testing.assert_allclose(image, exact, atol=1e-12)


def test_pyvista_puts_the_same_colours_in_the_same_places(monkeypatch):
    monkeypatch.delenv(offscreen.VARIABLE)
    nodes = Nodes(holed(shift=(5e6, 8e6)))
    x, y = (nodes.points - [5e6, 8e6]).T
    fields, names = [(x + 5) / 10, ((y + 5) / 10) ** 2], ["magma", "viridis"]
    grid = Grid.covering(nodes.points, 200)
    images = offscreen.render(nodes, grid, fields, names)
    if images is None:
        pytest.skip("there is no OpenGL here")
    for image, field, name in zip(images, fields, names, strict=True):
        expected = colormaps[name](Sampler(nodes, grid)(field), bytes=True).astype(int)
        inside = expected[..., 3] > 0
        assert ((image[..., 3] > 0) == inside).all()
        assert np.abs(image - expected)[inside].max() <= 5


@pytest.mark.parametrize("script", ["import os; os._exit(134)", "import time; time.sleep(60)"])
def test_matplotlib_draws_when_the_renderer_dies_or_hangs(script, tmp_path, monkeypatch):
    (tmp_path / "broken.py").write_text(script)
    monkeypatch.setattr(offscreen, "_SCRIPT", tmp_path / "broken.py")
    monkeypatch.setattr(offscreen, "_SECONDS", 0.3)
    monkeypatch.delenv(offscreen.VARIABLE)
    state = state_of(holed(), bumps([(0, 0)]))
    draw_state(state, tmp_path / "state.png", Units())
    with Image.open(tmp_path / "state.png") as image:
        assert image.info["Software"].endswith("matplotlib")
    monkeypatch.setenv(offscreen.VARIABLE, "pyvista")
    with pytest.raises(InputError, match="install EGL or OSMesa"):
        draw_state(state, tmp_path / "state.png", Units())


def test_a_dead_renderer_does_not_kill_a_process_that_heeds_sigpipe():
    """PETSc and Gmsh both make a broken pipe fatal."""
    script = """
import os, signal
import numpy as np
from fem_territory.output import offscreen
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
offscreen._SCRIPT = os.devnull
offscreen.start_renderer()
assert offscreen._exchange(points=np.zeros(100_000)) == b""
"""
    support.python("-c", script, env={offscreen.VARIABLE: "pyvista"})


def test_an_unknown_renderer_is_refused(monkeypatch):
    monkeypatch.setenv(offscreen.VARIABLE, "gnuplot")
    with pytest.raises(InputError, match="pyvista or matplotlib"):
        offscreen.start_renderer()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mesh", [holed(), interval()], ids=["2D", "1D"])
def test_names_and_units_are_never_mathematics(mesh, tmp_path):
    packs = [lambda x, *y: 6 - x, lambda x, *y: 6 + x]
    state = state_of(mesh, packs, degree=2, names=AWKWARD, time=1.5)
    units = Units(length=AWKWARD[0], time=AWKWARD[0])
    draw_state(state, tmp_path / "state.png", units, territories_of(state))
    draw_mesh(mesh, tmp_path / "mesh.png", units)
    assert min(colours(tmp_path / "state.png"), colours(tmp_path / "mesh.png")) > 200


def test_round_off_is_not_stretched_into_a_pattern():
    assert colour_limits(np.array([2 - 1e-12, 2])) == (0, 2)
    assert colour_limits(np.zeros(3)) == (0, 1)
    assert colour_limits(np.array([1.0, 2.0])) == (1, 2)


def test_scale_bars_have_round_lengths():
    assert [round_length(most) for most in (0.03, 1, 7, 999.9, 2500)] == [0.02, 1, 5, 500, 2000]
