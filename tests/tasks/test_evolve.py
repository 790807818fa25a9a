import csv
from xml.etree import ElementTree

import numpy as np
import pytest
from cases import HONEYCOMB, HONEYCOMB_TOTALS, honeycomb, settings, totals
from support import ROOT, cli, python, summary
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from fem_territory import Domain, InputError, Packs, Scenario, Solution, StorageError, Time, evolve


def read_series(folder):
    for entry in ElementTree.parse(folder / "fields.pvd").iter("DataSet"):
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(folder / entry.get("file")))
        reader.Update()
        yield float(entry.get("timestep")), reader.GetOutput()


def arrays(grid):
    data = grid.GetPointData()
    every = range(data.GetNumberOfArrays())
    return {data.GetArrayName(k): vtk_to_numpy(data.GetArray(k)) for k in every}


def integrals(grid):
    integrate = vtkIntegrateAttributes()
    integrate.SetInputData(grid)
    integrate.Update()
    return {name: values[0] for name, values in arrays(integrate.GetOutput()).items()}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    out = tmp_path_factory.mktemp("serial")
    evolve(HONEYCOMB, out=out, quiet=True)
    return out


def test_honeycomb_totals_match_the_reference(serial):
    found = summary(serial)
    assert totals(found) == pytest.approx(HONEYCOMB_TOTALS, rel=2e-3)
    assert (found["nodes"], found["time"], found["method"]) == (9409, 20, "explicit")
    assert found["area"] == pytest.approx(72 * np.sqrt(3))
    assert found["notes"] == []


def test_default_tolerance_gives_totals_to_1e_3(serial):
    converged = evolve(honeycomb(0.125, time__tolerance=1e-5), quiet=True).state.totals
    assert totals(summary(serial)) == pytest.approx(converged, rel=1e-3)


@pytest.mark.parametrize("ranks", [2, 3, pytest.param(8, marks=pytest.mark.slow)])
def test_every_rank_count_gives_the_same_output(serial, ranks, tmp_path):
    done = cli("run", HONEYCOMB, "--out", tmp_path, ranks=ranks)
    assert done.stderr.count("explicit stepping") == done.stdout.count("9 of 9 packs alive") == 1
    assert totals(summary(tmp_path)) == pytest.approx(totals(summary(serial)), rel=1e-6)
    for (time, grid), (same, other) in zip(read_series(serial), read_series(tmp_path), strict=True):
        assert time == same
        for name in ("prey", "pack_4"):
            assert np.allclose(arrays(grid)[name], arrays(other)[name], rtol=0, atol=1e-5)


def test_vtk_reads_names_times_and_integrals(serial):
    with (serial / "totals.csv").open() as file:
        table = {float(row.pop("time")): row for row in csv.DictReader(file)}
    frames = dict(read_series(serial))
    assert list(frames) == list(range(21))
    packs = [f"pack_{k}" for k in range(9)]
    for time, grid in frames.items():
        assert list(arrays(grid)) == ["prey", *packs, "predators", "owner"]
        found = integrals(grid)
        for name, total in table[time].items():
            assert found[name] == pytest.approx(float(total), rel=1e-10)
    last = arrays(frames[20])
    assert (last["owner"] == np.argmax([last[name] for name in packs], axis=0)).all()


@pytest.mark.parametrize("shape", [{"interval": (0, 2)}, {"rectangle": (2, 1)}])
def test_vtk_reads_quadratic_cells_and_awkward_names(shape, tmp_path):
    packs = Packs(initial=["x**2", 1, 1], names=['<a & "b">', "prey", "Öst\t"])
    domain = Domain(**shape, mesh_size=0.1 if "interval" in shape else 0.25, degree=2)
    evolve(Scenario(domain=domain, packs=packs, time=Time(end=1e-4)), out=tmp_path, quiet=True)
    found = integrals(next(read_series(tmp_path))[1])
    assert set(found) == {"prey", '<a & "b">', "pack_prey", "Öst", "predators", "owner"}
    # VTK integrates a quadratic cell as straight pieces.
    assert found['<a & "b">'] == pytest.approx(8 / 3, rel=3e-3)
    assert found["prey"] == pytest.approx(4)


def test_a_solution_loads_as_it_was_returned(tmp_path):
    solution = evolve(honeycomb(0.5, time__end=1), out=tmp_path / "run", quiet=True)
    loaded = Solution.load(tmp_path / "run")
    assert loaded.summary == solution.summary
    assert np.array_equal(loaded.state.densities, solution.state.densities)
    assert np.array_equal(loaded.totals, solution.totals)
    assert (loaded.times[0], loaded.times[-1]) == (0, 1)
    loaded.plot(tmp_path / "map.png")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_a_coarse_mesh_gets_a_warning():
    notes = evolve(honeycomb(0.5, packs__aggression=1000, time__end=2), quiet=True).summary["notes"]
    assert any("too coarse for the buffer zones" in note for note in notes)


def test_a_pack_that_must_starve_runs_with_a_note():
    found = evolve(honeycomb(1, prey__capacity=0.5, time__end=100), quiet=True).summary
    assert any("will starve" in note for note in found["notes"])
    assert (found["living_packs"], found["gain"]) == (0, None)
    assert found["prey"]["max"] == pytest.approx(0.5)


@pytest.mark.parametrize("changes", [{}, {"time__method": "implicit"}, {"domain__degree": 2}])
def test_more_ranks_than_cells(changes, tmp_path):
    scenario = tmp_path / "tiny.toml"
    scenario.write_text(
        "[domain]\ninterval = [0, 1]\nmesh_size = 0.5\n"
        "[packs]\ncentres = [[0], [0.9]]\naggression = 2\n[time]\nend = 1\n"
    )
    cli("run", scenario, *settings(**changes), "--out", tmp_path / "out", ranks=3)
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    alone = evolve(Scenario.read(scenario, dotted), quiet=True).state.totals
    assert totals(summary(tmp_path / "out")) == pytest.approx(alone, rel=1e-6)


def test_the_hexagons_demo_on_eight_ranks_with_cold_caches(tmp_path):
    cold = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    done = python(ROOT / "demos" / "hexagons.py", ranks=8, cwd=tmp_path, env=cold)
    found = summary(tmp_path / "results" / "hexagons")
    assert done.stdout.startswith("9 packs are alive")
    assert found["gain"] == pytest.approx(1.12552, rel=2e-4)
    assert found["prey"]["total"] == pytest.approx(262.930, rel=2e-4)


def short_run(domain, **packs):
    return evolve(Scenario(domain=domain, packs=Packs(**packs), time=Time(end=0.1)), quiet=True)


def test_a_rare_pack_on_the_rise_has_not_died_out():
    rare = {"initial": [1, 1e-20, 1e-20], "mortality": [1, 0.5, 9], "aggression": 0}
    assert short_run(Domain(interval=(0, 1), mesh_size=0.25), **rare).summary["notes"] == [
        "1 of 3 packs died out: pack_2.",
        "1 of 3 packs grow, but are too rare to count: pack_1.",
    ]


def test_a_coarse_msh_file_gets_a_remedy_that_works(tmp_path):
    (tmp_path / "metres.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        "$Nodes\n4\n1 0 0 0\n2 900 0 0\n3 900 900 0\n4 0 900 0\n$EndNodes\n"
        "$Elements\n2\n1 2 2 1 1 1 2 3\n2 2 2 1 1 1 3 4\n$EndElements\n"
    )
    solution = short_run(Domain(file=tmp_path / "metres.msh"), centres=[[0, 400], [900, 400]])
    assert any("in Gmsh" in note and "scale = 0.001" in note for note in solution.summary["notes"])


def test_a_plot_has_the_format_of_its_name(tmp_path):
    solution = short_run(Domain(interval=(0, 1), mesh_size=0.25))
    solution.plot(tmp_path / "new" / "map.pdf")
    assert (tmp_path / "new" / "map.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(InputError, match="no kind of picture"):
        solution.plot(tmp_path / "map.xyz")
    with pytest.raises(StorageError, match="cannot write"):
        solution.plot(tmp_path / "new" / "map.pdf" / "map.png")
