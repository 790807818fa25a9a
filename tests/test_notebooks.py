"""The demos' notebooks run, and Jupyter shows each result and figure once."""

import nbformat
import pytest
from nbclient import NotebookClient
from support import ENVIRONMENT, ROOT

NOTEBOOKS = sorted((ROOT / "demos").glob("*.ipynb"))


def executed(notebook, folder):
    """The outputs of each cell of code. An error in any cell is raised."""
    # No kernel or start-up file of the user's may stand in for this Python.
    own = {"IPYTHONDIR": str(folder / ".ipython"), "JUPYTER_DATA_DIR": str(folder / ".jupyter")}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"PATH": ENVIRONMENT["PATH"], **own}.items():
            patch.setenv(name, value)
        patch.delenv("MPLBACKEND", raising=False)
        NotebookClient(notebook, timeout=500, kernel_name="python3").execute(cwd=str(folder))
    return [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]


def pictures(outputs):
    return sum("image/png" in output.get("data", ()) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=[path.name for path in NOTEBOOKS])
def test_a_demo_runs(path, tmp_path):
    assert sum(map(pictures, executed(nbformat.read(path, as_version=4), tmp_path)))


CELLS = {
    """import fem_territory as ft
domain, packs = ft.Domain(interval=(-3, 3), mesh_size=0.15), ft.Packs(centres=[-1.5, 1.5])
states = ft.steady_states(ft.Scenario(domain=domain, packs=packs), 1, quiet=True)
result = states[0]
result""": 1,
    "result.plot()": 1,
    "figure = result.plot()": 0,
    "import matplotlib.pyplot as plt\nresult.plot(ax=plt.subplots()[1])": 1,
    "result.plot(ax=plt.subplots(1, 2)[1]);": 1,
    "result.plot()  # Now that pyplot is at work.": 1,
    "result.plot('a.png')\nassert not plt.get_fignums()": 0,
    "states": 0,
}


def test_jupyter_shows_each_picture_once(tmp_path):
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    outputs = executed(notebook, tmp_path)
    assert list(map(pictures, outputs)) == list(CELLS.values())
    for (output,) in (outputs[0], outputs[-1]):
        assert len(output.data["text/plain"]) < 400
        assert "Settled, and stable" in output.data["text/html"]
        assert output.data["text/html"].count("<img") == 1
