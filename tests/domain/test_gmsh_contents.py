"""Everything in a .geo or .msh file is used, or named in a note."""

import mmap
import resource
import struct
from pathlib import Path

import gmsh
import pytest

from fem_territory.domain import gmsh_files, msh
from fem_territory.domain.build import build_mesh
from fem_territory.domain.geo_steps import with_steps
from fem_territory.domain.quality import quality
from fem_territory.domain.session import gmsh_session, set_options
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Domain

OCC = 'SetFactory("OpenCASCADE");\n'
BARE = OCC + "Rectangle(1) = {0, 0, 0, 2, 2};\n"
SQUARE = BARE + "Mesh.MeshSizeMax = 1;\n"
GRID = BARE + "Transfinite Curve{:} = 3; Transfinite Surface{1};\n"  # Of 8 triangles.
SECOND = "Rectangle(2) = {5, 0, 0, 1, 1};\n"
ROAD = """Point(8) = {0.3, 0.4, 0}; Point(9) = {1.7, 1.3, 0}; Line(9) = {8, 9};
    Curve{9} In Surface{1}; Physical Curve("road", 1) = {9}; Physical Surface("land") = {1};"""
NODES = [(0, 0), (1, 0), (1, 1), (0, 1), (3, 0), (3, 1)]
NOT_JOINED = "not joined, as near"


@pytest.fixture(autouse=True)
def in_this_process(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gmsh_files, "apart", lambda _, function, *rest: function(*rest))


def read(content, name="park.geo", **keys):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return build_mesh(Domain(file=Path(name).resolve(), **keys))


def notes(mesh):
    return [note for note in mesh.notes if "Delaunay" not in note and "Split" not in note]


def areas(mesh):
    return {name: mesh.subregion_area(name) for name in mesh.subregions}


def saved(script, then=lambda: None, file="saved.msh", **options):
    """The .msh that Gmsh itself makes of a script."""
    Path("own.geo").write_text(script + "\n")
    with gmsh_session({}):
        gmsh.merge("own.geo")
        if not len(gmsh.model.mesh.getElementTypes(2)):
            gmsh.model.mesh.generate(2)
        set_options(gmsh, {f"Mesh.{name}": value for name, value in options.items()})
        then()
        gmsh.write("saved.msh")
    return Path(file).read_bytes()


def old_format(elements, names=(), nodes=NODES, order=None):
    """Elements are (number, type, tags, nodes). With a byte ``order``, the file is binary."""

    def row(layout, *values):
        if order:
            return struct.pack(order + layout, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    def section(name, rows, end=b"\n" if order else b""):
        return b"$%b\n%d\n%b%b$End%b\n" % (name, len(rows), b"".join(rows), end, name)

    cells = []
    for number, kind, tags, corners in elements:
        head = (kind, 1, len(tags), number) if order else (number, kind, len(tags))
        cells.append(row(f"{len(head + tags + corners)}i", *head, *tags, *corners))
    header = b"2.2 1 8\n" + row("i", 1) if order else b"2.2 0 8"
    return (
        b"$MeshFormat\n%b\n$EndMeshFormat\n" % header
        + section(b"PhysicalNames", [name + b"\n" for name in names], b"")
        + section(b"Nodes", [row("i3d", k, *xy, 0) for k, xy in enumerate(nodes, start=1)])
        + section(b"Elements", cells)
    )


HALVES = [(1, 2, (), (1, 2, 3)), (2, 2, (), (1, 3, 4))]


@pytest.mark.parametrize(
    ("script", "cells"),
    [
        ('Mesh 2; RefineMesh; RefineMesh; Save "a.msh"; Exit;', 8 * 4**2),
        ("d = 2; Mesh d;\nFor i In {1:3}\nRefineMesh;\nEndFor\n", 8 * 4**3),
        ("Mesh 2;\nIf (0)\nRefineMesh; Exit;\nEndIf\n", 8),
        ("Macro Finer\nRefineMesh;\nReturn\nMesh 2;\nCall Finer;\n", 8 * 4),
    ],
)
def test_each_refinement_makes_four_cells_of_one(script, cells):
    mesh = read(GRID + script)
    assert (len(mesh.cells), notes(mesh)) == (cells, [])


@pytest.mark.parametrize(
    "script",
    [
        SQUARE + "Mesh 2; RecombineMesh; Mesh.SubdivisionAlgorithm = 1; RefineMesh;",
        SQUARE + 'Mesh 2; OptimizeMesh "Laplace2D";',
        SQUARE + "Mesh 2; TransformMesh{2, 0, 0, 0, 0, 3, 0, 0, 0, 0, 1, 0};",
        SQUARE + SECOND + 'Physical Surface("a") = {1}; Mesh.SaveAll = 1;',
        OCC + "Disk(1) = {0, 0, 0, 1}; Mesh 2; RefineMesh;",
        BARE + "Mesh.MeshSizeFactor = 2;",
    ],
)
def test_scripts_give_the_nodes_that_gmsh_gives(script):
    ours, theirs = read(script), read(saved(script), "own.msh")
    assert sorted(ours.points.round(9).tolist()) == sorted(theirs.points.round(9).tolist())
    assert (len(ours.cells), notes(ours)) == (len(theirs.cells), [])


@pytest.mark.parametrize(
    ("script", "keys", "area", "note"),
    [
        ("RefineMesh;", {}, 4, "RefineMesh in park.geo does nothing"),
        ("Mesh 2; RefineMesh;", {"mesh_size": 1}, 4, "Skipped RefineMesh"),
        ("Mesh 2; PartitionMesh 2;", {}, 4, "Skipped PartitionMesh"),
        ("Mesh 2; SetOrder 2;", {}, 4, "order 2"),
        ("Mesh 2; RefineMesh;" + SECOND, {}, 5, "may undo RefineMesh"),
        ("Exit;" + SECOND, {}, 4, "What follows Exit"),
        ("Periodic Line{2} = {-4};", {"mesh_size": 1}, 4, "periodic"),
        (SECOND + "Physical Surface(1) = {1};", {}, 4, "Left out surface 2"),
        ("Circle(9) = {1, 1, 0, 0.5};", {}, 4, "Left out curve 9"),
        ("Physical Curve(1) = {1, 99};", {}, 4, "unknown curve 99"),
        (ROAD, {}, 4, "no barrier: 'road'"),
        ('Physical Point("den") = {1};', {}, 4, "'den'"),
        ("Rectangle(2) = {2, 0.7, 0, 1, 1};", {}, 5, NOT_JOINED + " (2, "),
    ],
)
def test_what_a_script_asks_in_vain_is_named(script, keys, area, note):
    mesh = read(SQUARE + script, **keys)
    assert mesh.area == pytest.approx(area)
    assert [note in found for found in notes(mesh)] == [True]


@pytest.mark.parametrize(
    ("script", "keys", "message"),
    [
        ("Mesh 2;\nFor i In {1:15}\nRefineMesh;\nEndFor\n", {}, r"4\.3e\+09 nodes.*RefineMesh"),
        ("Mesh 2; TransformMesh{2, 0, 0, 0};", {"mesh_size": 1}, "TransformMesh"),
        ('General.LogFileName = "log";', {}, "LogFileName is refused"),
        (f'a = "{"é" * 600}";', {}, "line 4: a quotation mark is not closed"),
        ("Physical Curve(“a”) = {1};", {}, "line 4: Gmsh cannot read '“'"),
    ],
    ids=range(5),
)
def test_scripts_that_are_refused(script, keys, message):
    with pytest.raises(InputError, match=message):
        read(GRID + script, **keys)


def test_included_loops_and_macros_run_and_keep_their_lines():
    Path("parts").mkdir()
    Path("parts/plots.geo").write_text(
        'Macro "Plot"\nRectangle(news) = {5 * i, 0, 0, 1, 1};\nReturn\n'
        "For i In {1:3}\nCall Plot;\nEndFor\n"
    )
    script = SQUARE + 'Include "parts\\plots.geo";\n'
    assert read(script + 'i = 4; Call StrCat("Pl", "ot");').area == pytest.approx(4 + 4)
    with pytest.raises(InputError, match=r"\(park\.geo, line 5: "):
        read(script + "a = b;")


def test_a_users_text_stays_text():
    folder = Path('l\'été "$HOME" !')
    folder.mkdir()
    name = "Łąka à $x! // Exit; Mesh 2; Call System"
    script = f"""{SQUARE} outFileName = "a.msh"; Physical Surface("{name}") = {{1}};
        Field[1] = MathEval; Field[1].F = "1{" + 0 * x" * 50}"; Background Field = 1;
        Print "a.png"; Save outFileName;""".encode()
    script += 'Physical Curve("été") = {1}; // Größe: "Merge\n'.encode("cp1252")
    mesh = read(script, folder / "a $b!.geo")
    assert (areas(mesh), notes(mesh)) == (pytest.approx({name: 4}), [])
    assert "été" in mesh.edges


@pytest.mark.parametrize(
    ("order", "entity"), [(None, ()), (None, (1, 1, 2)), ("<", (0,)), (">", (1,))]
)
def test_old_elements_are_in_their_own_groups(order, entity):
    elements = [
        (1, 1, (1, *entity), (1, 2)),
        (2, 1, (2, *entity), (5, 6)),
        (3, 1, (2, *entity), (1, 2)),
        (1, 2, (1, *entity), (1, 2, 3)),  # The numbers start again.
        (2, 2, (0, *entity), (1, 3, 4)),
        (3, 3, (2, *entity), (2, 5, 6, 3)),
        (4, 2, (3, *entity), (1, 2, 3)),
        (5, 3, (4, *entity), (2, 5, 6, 3)),
    ]
    names = [b'1 1 "gate"', b'2 1 "marsh"', b'2 2 "for\xeat $!"', b'2 3 "park"', b'2 4 "park"']
    mesh = read(old_format(elements, names, order=order), "field.msh")
    assert mesh.area == 3
    assert areas(mesh) == {"marsh": 0.5, "forêt $!": 2, "park": 2.5}
    assert {name: len(rows) for name, rows in mesh.edges.items()} == {"outer": 6, "gate": 1, "2": 2}


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (old_format(HALVES, [b'2 1 "marsh"']), "hold no element are not used: 'marsh'"),
        (old_format([(1, 2, (1,), (1, 2, 3))], ['2 1 "лес"'.encode("cp1251")]), "not UTF-8"),
        (old_format(HALVES) + b'$NodeData\n1\n"depth"\n$EndNodeData\n', "'depth'"),
        (old_format(HALVES) + b"$Periodic\n0\n$EndPeriodic\n$Dens\n$EndDens\n", "$Dens"),
        (
            old_format(
                [HALVES[0], (2, 2, (), (1, 5, 4)), (3, 2, (), (5, 3, 4))],
                nodes=[*NODES[:4], (0.333333, 0.333334)],
            ),
            NOT_JOINED,
        ),
    ],
    ids=range(5),
)
def test_what_a_mesh_holds_in_vain_is_named(content, note):
    assert [note in found for found in notes(read(content, "field.msh"))] == [True]


def test_missing_elements_are_refused():
    content = old_format(HALVES).replace(b"$Elements\n2", b"$Elements\n3")
    with pytest.raises(InputError, match="damaged after 2 of its elements"):
        read(content, "field.msh")


@pytest.mark.parametrize(("version", "binary", "parts"), [(2.2, 0, 0), (2.2, 1, 0), (4.1, 1, 2)])
def test_periodic_mesh_whole_or_in_partitions(version, binary, parts):
    script = SQUARE + 'Periodic Curve{2} = {-4}; Physical Surface("a") = {1};'
    script += "Physical Curve(1) = {2, 4};"  # Or format 2.2 would not record the link.
    options = {"MshFileVersion": version, "Binary": binary, "PartitionCreateGhostCells": 1}
    mesh = read(saved(script, lambda: parts and gmsh.model.mesh.partition(2), **options), "a.msh")
    assert areas(mesh) == pytest.approx({"a": 4})
    assert ["periodic" in note for note in notes(mesh)] == [True]


def test_coherence_joins_quadratic_cells():
    script = SQUARE + "Rectangle(2) = {2, 0, 0, 2, 2}; Mesh 2; Coherence Mesh;"
    mesh = read(script, degree=2, mesh_size=0.7)
    assert (mesh.area, quality(mesh)["parts"], notes(mesh)) == (pytest.approx(8), 1, [])


def test_parts_that_gmsh_did_not_save_are_named():
    content = saved(SQUARE + SECOND + "Physical Surface(1) = {1};")
    assert "no cells on surface 2" in notes(read(content, "a.msh"))[0]
    content = saved(
        SQUARE, lambda: gmsh.model.mesh.partition(2), "saved_1.msh", PartitionSplitMeshFiles=1
    )
    assert "only 1 of the 2 partitions" in notes(read(content, "a.msh"))[0]


def test_slit_is_a_fence_but_no_part_or_hole():
    content = saved(SQUARE + ROAD + "Transfinite Curve{9} = 7;", lambda: gmsh.plugin.run("Crack"))
    mesh = read(content, "a.msh")
    assert (quality(mesh)["parts"], quality(mesh)["holes"], len(mesh.edges["road"])) == (1, 0, 12)
    assert [NOT_JOINED in note for note in notes(mesh)] == [True]


@pytest.mark.parametrize(("scale", "radius", "touches"), [(1e6, 1, True), (1e-6, 0.9, False)])
def test_contact_along_a_curve(scale, radius, touches):
    script = f"""{OCC} Disk(1) = {{0, 0, 0, 2}}; Disk(2) = {{0, 0, 0, 1}}; Mesh.MeshSizeMax = 0.4;
        BooleanDifference(3) = {{Surface{{1}}; Delete;}}{{Surface{{2}}; Delete;}};
        Disk(4) = {{0, 0, 0, {radius}}}; Rotate{{{{0, 0, 1}}, {{0, 0, 0}}, 0.1}}{{Surface{{4}};}}"""
    mesh = read(saved(script, ScalingFactor=scale), "a.msh")
    assert [NOT_JOINED in note for note in notes(mesh)] == [True] * touches


def test_memory_that_is_held_already_does_not_count():
    """Untouched pages stand for the stacks and buffers of many threads."""
    content, before = (
        saved(BARE + "Mesh.MeshSizeMax = 0.1;"),
        resource.getrlimit(resource.RLIMIT_DATA),
    )
    with mmap.mmap(-1, 2**31 + 2**28, flags=mmap.MAP_PRIVATE):
        assert read(content, "a.msh").area == pytest.approx(4)
        with msh._memory_limit(2**26):
            mmap.mmap(-1, 2**25, flags=mmap.MAP_PRIVATE).close()
            with pytest.raises(OSError, match="memory"):
                mmap.mmap(-1, 2**27, flags=mmap.MAP_PRIVATE)
    assert resource.getrlimit(resource.RLIMIT_DATA) == before


def test_lower_memory_limit_stays():
    with msh._memory_limit(2**28):
        lower = resource.getrlimit(resource.RLIMIT_DATA)
        with msh._memory_limit(2**31):
            assert resource.getrlimit(resource.RLIMIT_DATA) == lower


def polygon(first, *corners):
    """A Curve Loop, whose points and lines are numbered from ``first``, as it is itself."""
    text, count = "", len(corners)
    for k, (x, y) in enumerate(corners):
        text += f"Point({first + k}) = {{{x}, {y}, 0, 1}};\n"
    for k in range(count):
        text += f"Line({first + k}) = {{{first + k}, {first + (k + 1) % count}}};\n"
    return text + f"Curve Loop({first}) = {{{first}:{first + count - 1}}};\n"


LOOP = polygon(1, (0, 0), (4, 0), (4, 2), (0, 2))
PLOT = LOOP + "Plane Surface(1) = {1};\n"


@pytest.mark.parametrize(
    ("script", "note", "sides"),
    [
        ("General.Verbosity = 0;" + PLOT + 'Physical Curve("a") = {1, 77};', "curve 77", 12),
        (PLOT + 'Physical Curve("outer") = {1};', "replaces the built-in edge", 4),
        (PLOT + 'Physical Curve("7", 1) = {1}; Physical Curve(7) = {2};', "taken as one", 12),
        (PLOT + 'Physical Curve("outer") = {1:4}; Compound Curve{1, 2};', "Skipped Compound", 12),
    ],
)
def test_what_gmsh_passes_over_is_named(script, note, sides):
    mesh = read(script)
    (only,) = notes(mesh)
    assert note in only
    assert mesh.area == pytest.approx(8) and len(mesh.edges["outer"]) == sides


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (polygon(1, (0, 0), (4, 0), (0, 2), (4, 2)) + "Plane Surface(1) = {1};", "curves 2, 4"),
        (
            LOOP + polygon(5, (3, 1), (7, 1), (7, 2)) + "Plane Surface(1) = {1, 5};",
            "crosses itself",
        ),
        (LOOP + polygon(5, (6, 1), (7, 1), (7, 2)) + "Plane Surface(1) = {1, 5};", "outside it"),
        ("General.AbortOnError = 0;" + PLOT + "Plane Surface(2) = {55};", "loop 55"),
        ("Delete Options;" + PLOT + "Plane Surface(2) = {55};", "loop 55"),
        (PLOT + 'Printf("%g", (1)) >> "log";', "Printf is refused"),
        (PLOT + 'Mesh 2Merge "other.geo";', "Merge is refused"),
    ],
)
def test_a_faulty_script_is_refused(script, message):
    with pytest.raises(InputError, match=message):
        read(script)


def test_exit_as_the_name_of_a_list_is_left_for_gmsh_to_refuse():
    script = "Exit[] = {2}; Abort() = {3};"
    assert with_steps(script) == script


def test_what_only_looks_like_a_command_is_run():
    view = 'View "a" {SQ(-1,-1,0, 5,-1,0, 5,3,0, -1,3,0){lc2Save, lc2Save, lc2Save, lc2Save};};'
    mesh = read(f'{PLOT} lc2Save = 0.5; Printf("%g", (2) > 1); {view} Background Mesh View[0];')
    assert len(mesh.edges["outer"]) == 24 and not notes(mesh)


def test_curves_that_only_come_close_do_not_cross():
    ring = "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0.4999, 0, 0, 0.5}; Mesh.MeshSizeMax = 0.1;"
    mesh = read(OCC + ring + "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}")
    assert mesh.area == pytest.approx(0.75 * 3.1416, rel=0.01)
