import builtins
import math

import gmsh
import numpy as np
import pytest
from support import ROOT, python

from fem_territory.domain import gmsh_files
from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.quality import quality
from fem_territory.runtime.errors import InputError, TerritoryError
from fem_territory.scenario import Domain

MESHES = ROOT / "meshes"
OCC = 'SetFactory("OpenCASCADE");\n'
SQUARE = OCC + "Rectangle(1) = {0, 0, 0, 2, 2};\n"
NODES = ["0 0 0", "1 0 0", "1 1 0", "0 1 0"]


def mesh_of(file, **keys):
    return build_mesh(Domain(file=file, **keys))


def written(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def old_format(nodes, elements):
    def block(name, rows):
        numbered = [f"{10 * (k + 1)} {row}" for k, row in enumerate(rows)]
        return "\n".join([f"${name}", str(len(rows)), *numbered, f"$End{name}\n"])

    header = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    return header + block("Nodes", nodes) + block("Elements", elements)


def disk_msh(path, version=4.1, binary=0, quadrilaterals=0, order=1, incomplete=0, named=True):
    """The unit disk, clockwise if it has no names."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        options = {"MeshSizeMax": 0.2, "MshFileVersion": version, "Binary": binary}
        options |= {"RecombineAll": quadrilaterals, "ElementOrder": order}
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in {**options, "SecondOrderIncomplete": incomplete}.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        for dimension, name in [(1, "rim"), (2, "land"), (2, "park")] * named:
            gmsh.model.addPhysicalGroup(dimension, [1], name=name)
        gmsh.model.mesh.generate(2)
        if not named:
            gmsh.model.mesh.reverse()
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


@pytest.mark.parametrize(
    "kind",
    [
        {"version": 2.2, "order": 2},
        {"version": 2.2, "binary": 1, "quadrilaterals": 1, "named": False},
        {"binary": 1, "order": 2, "named": False},
        {"quadrilaterals": 1, "order": 2, "incomplete": 1},
    ],
)
def test_kinds_of_msh(tmp_path, kind):
    mesh = mesh_of(disk_msh(tmp_path / "disk.msh", **kind), degree=2)
    sides = len(mesh.boundary)
    polygon = sides / 2 * math.sin(2 * math.pi / sides)
    assert mesh.area == pytest.approx(math.pi if "order" in kind else polygon, rel=1e-5)
    assert mesh.cell_areas.min() > 0
    if kind.get("named", True):
        assert len(mesh.edges["rim"]) == sides
        assert len(mesh.subregions["land"]) == len(mesh.subregions["park"]) == len(mesh.cells)
    else:
        assert (list(mesh.edges), mesh.subregions) == (["outer"], {})


def test_dart_in_metres_saved_on_windows(tmp_path):
    nodes = ["500000 5e6 0", "504000 5e6 0", "501000 5001000 0", "500000 5004000 0"]
    text = old_format(nodes, ["3 2 7 1 40 30 20 10"]).replace("\n", "\r\n").encode("utf-16")
    mesh = mesh_of(written(tmp_path / "dart.MSH", text), crs=32610, mesh_size=1)
    assert mesh.area == pytest.approx(4 / 0.9996**2, rel=1e-5)
    assert list(mesh.subregions) == ["7"]
    assert "mesh_size is not used" in " ".join(mesh.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (old_format([*NODES, "0 0 1"], ["4 2 1 1 10 20 40 50"]), "3D mesh"),
        (old_format([*NODES[:2], "0 1 1"], ["2 2 1 1 10 20 30"]), "surface in 3D"),
        (old_format(NODES, ["1 2 1 1 10 20"]), "no triangles"),
        (old_format(NODES, ["2 2 1 1 10 20 30", "2 2 1 1 10 20 40"]), "overlap"),
        (old_format([*NODES[:2], "2 0 0"], ["2 2 1 1 10 20 30"]), "without area"),
        (old_format(NODES, ["2 2 1 1 10 20 99"]), "Gmsh"),
        (old_format(NODES, ["2 2 1 1 10 20 30"])[:-20], "ends before"),
        (SQUARE, "not a Gmsh mesh"),
        (bytes(range(256)), "not a Gmsh mesh"),
        (b"", "not a Gmsh mesh"),
    ],
    ids=lambda value: value if len(value) < 20 and isinstance(value, str) else "",
)
def test_bad_msh_gets_one_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"^domain.file: .*{message}") as caught:
        mesh_of(written(tmp_path / "bad.msh", text))
    assert "\n" not in str(caught.value)


def test_damaged_binary_msh(tmp_path):
    data = disk_msh(tmp_path / "disk.msh", binary=1).read_bytes()
    at = data.index(b"$Nodes\n") + 7
    with pytest.raises(InputError, match=r"^domain\.file: Gmsh"):
        mesh_of(written(tmp_path / "disk.msh", data[:at] + b"\x7f" * 64 + data[at + 64 :]))


@pytest.mark.parametrize(
    ("name", "area", "groups"),
    [
        ("annulus", 0.735267104, {"exter", "inter"}),
        ("cylinder_stokes", 48.4504709, set()),
        ("quadratic_quad", 0.785397594, set()),
        ("square_bin_physnames", 1, {"bottom", "rightside", "top", "leftside"}),
        ("columbia_river_coast", 44604.661e6, set("23456")),
    ],
)
def test_real_meshes_load_and_run(landscapes, name, area, groups):
    from fem_territory.fem.problem import Problem
    from fem_territory.runtime.parallel import WORLD
    from fem_territory.scenario import Packs, Prey, Scenario
    from fem_territory.solvers.stepping.stepper import Stepper

    domain = Domain(file=landscapes / "meshes" / f"{name}.msh")
    mesh = build_mesh(domain, curved=True)
    assert mesh.area == pytest.approx(area, rel=2e-8)
    assert set(mesh.edges) - {"outer", "holes", "hole_0"} == groups
    # Packs that find no prey decay at their mortality, however they spread.
    packs = Packs(count=2, diffusion=area / 100, spread=area**0.5 / 5, aggression=0)
    scenario = Scenario(domain=domain, prey=Prey(initial=0), packs=packs)
    problem = Problem(scenario, WORLD, Mesh(mesh.points, mesh.cells))
    stepper = Stepper(problem, problem.start())
    start = stepper.totals.copy()
    while stepper.clock.time < 1:
        stepper.advance(1)
    assert stepper.totals == pytest.approx(start / math.e, rel=1e-3)


def test_dumbbell_is_curved_and_named():
    mesh = mesh_of(MESHES / "dumbbell.geo", degree=2, mesh_size=0.4)
    gap = math.sqrt(16 - 0.75**2)
    end, corridor = 16 * (math.pi - math.asin(0.75 / 4)) + 0.75 * gap, 3 * (6 - gap)
    areas = {name: mesh.cell_areas[cells].sum() for name, cells in mesh.subregions.items()}
    assert areas == pytest.approx({"west": end, "east": end, "corridor": corridor}, rel=1e-6)
    assert np.abs(mesh.points[mesh.boundary_vertices[mesh.edges["walls"]], 1]) == pytest.approx(
        0.75
    )
    assert quality(mesh)["median_size"] == pytest.approx(0.4, rel=0.05)


def test_island_keeps_its_own_size_and_can_be_refined():
    mesh = mesh_of(MESHES / "island.geo", refine=[{"edge": "lake", "mesh_size": 0.125}])
    assert np.array_equal(mesh.edges["lake"], mesh.edges["holes"])
    assert np.array_equal(mesh.edges["coast"], mesh.edges["outer"])
    lengths = np.linalg.norm(np.diff(mesh.points[mesh.boundary_vertices], axis=1)[:, 0], axis=1)
    assert lengths[mesh.edges["coast"]] == pytest.approx(0.25, rel=0.02)
    assert lengths[mesh.edges["lake"]].mean() == pytest.approx(0.125, rel=0.1)


@pytest.mark.parametrize(("name", "area"), [("hexagon", 96 * 3**0.5), ("l_shape", 192)])
def test_straight_shapes(name, area):
    mesh = mesh_of(MESHES / f"{name}.geo")
    assert mesh.area == pytest.approx(area)
    assert quality(mesh)["non_delaunay_share"] == 0


def test_script_is_meshed_under_mpirun():
    code = f"""
from fem_territory.runtime.parallel import WORLD, from_root
from fem_territory.domain.build import build_mesh
from fem_territory.scenario import Domain
domain = Domain(file={str(MESHES / "l_shape.geo")!r}, mesh_size=1)
print(round(from_root(WORLD, lambda: build_mesh(domain).area), 6))"""
    assert python("-c", code, ranks=2, timeout=60).stdout.count("192.0") == 2


def test_script_as_people_write_it(tmp_path):
    written(tmp_path / "shape.geo", SQUARE)
    text = """// Größe: don't call SystemCall
        Include "shape.geo"; Physical Curve("River System; Save") = {1};
        Mesh 2; Save "out.msh"; Exit;"""
    mesh = mesh_of(written(tmp_path / "park.geo", text.encode("cp1252")))
    assert mesh.area == pytest.approx(4)
    assert len(mesh.points) == pytest.approx(10_000, rel=0.05)
    assert "River System; Save" in mesh.edges
    assert {path.name for path in tmp_path.iterdir()} == {"shape.geo", "park.geo"}


def test_transfinite_script_keeps_its_grid(tmp_path):
    text = SQUARE + "Transfinite Curve{:} = 5; Transfinite Surface{1}; Recombine Surface{1};"
    assert len(mesh_of(written(tmp_path / "grid.geo", text)).points) == 25


@pytest.mark.parametrize(
    "line",
    [
        'SystemCall "touch MARK";',
        '/* a comment */ System "touch MARK";',
        'name = "//"; NonBlockingSystemCall "touch MARK";',
        'OnelabRun("a", "touch MARK");',
        'Field[1] = ExternalProcess; Field[1].CommandLine = "touch MARK";',
        'Printf("a;b") > "MARK";',
        'Merge "other.geo";',
        'Include StrCat("other", ".geo");',
        'Include "other.geo";',
    ],
)
def test_scripts_may_not_act_on_the_machine(tmp_path, line):
    mark = str(tmp_path / "mark")
    written(tmp_path / "other.geo", f'\n\nSystemCall "touch {mark}";')
    with pytest.raises(InputError, match=r"\.geo, line 3: \w+ is refused"):
        mesh_of(written(tmp_path / "park.geo", SQUARE + line.replace("MARK", mark)))
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("\nPoint(1) = {0, 0;", {}, "bad.geo, line 2"),
        ("Point(1) = {0, 0, 0};", {}, "no surface"),
        ('Include "bad.geo";', {}, "includes itself"),
        (OCC + "Box(1) = {0, 0, 0, 1, 1, 1};", {}, "3D"),
        (SQUARE + "Disk(2) = {1, 1, 0, 0.5};", {}, "overlap"),
        (SQUARE, {"mesh_size": 1e-4}, r"mesh_size: .*4\.6e\+08 nodes"),
        (SQUARE + "MeshSize{:} = 1e-4;", {}, r"4\.6e\+08 nodes"),
        (SQUARE + 'Field[1] = MathEval; Field[1].F = "1e-4"; Background Field = 1;', {}, r"e\+08"),
        (SQUARE + "Mesh.ScalingFactor = 0.001;", {}, "use domain.scale"),
        (SQUARE, {"crs": 4326}, "crs: does not apply"),
    ],
    ids=lambda value: value if len(value) < 20 and isinstance(value, str) else "",
)
def test_bad_scripts_get_one_line(tmp_path, monkeypatch, text, keys, message):
    monkeypatch.chdir(tmp_path)  # In this process, which saves starting one for each.
    monkeypatch.setattr(gmsh_files, "apart", lambda _, function, *rest: function(*rest))
    with pytest.raises(InputError, match=message) as caught:
        mesh_of(written(tmp_path / "bad.geo", text), **keys)
    assert "\n" not in str(caught.value)


def test_gmsh_is_left_as_it_was():
    domain = Domain(disk=2, mesh_size=0.3)
    alone = build_mesh(domain)
    assert not gmsh.isInitialized()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.geo.addPoint(1, 2, 0)
        gmsh.model.geo.synchronize()
        options = {"Mesh.MeshSizeMax": 0.01, "Mesh.ElementOrder": 2, "Mesh.SubdivisionAlgorithm": 1}
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        assert np.array_equal(build_mesh(domain).points, alone.points)
        assert (gmsh.model.getCurrent(), gmsh.model.getEntities()) == ("mine", [(0, 1)])
        assert {name: gmsh.option.getNumber(name) for name in options} == options
    finally:
        gmsh.finalize()


def test_missing_system_library_names_the_command(monkeypatch):
    real = builtins.__import__

    def without_glu(name, *rest, **options):
        if name == "gmsh":
            raise OSError("libGLU.so.1: cannot open shared object file")
        return real(name, *rest, **options)

    monkeypatch.setattr(builtins, "__import__", without_glu)
    with pytest.raises(TerritoryError, match=r"libGLU.*apt-get install libglu1-mesa"):
        mesh_of(None, disk=1)
