"""``continue`` and ``sweep`` with a user's own terms, constants and taxis, against hand results."""

import numpy as np
import pytest
from support import ROOT, cli, python, summary

from fem_territory import InputError, Scenario, SolverError, continue_branch, sweep
from fem_territory.cli.main import main

ALLEE = "constants.allee"
H = 0.125
TEXT = f"""
[domain]
interval = [0, 1]
mesh_size = {H}
[constants]
allee = 0.8
[model]
prey_growth = "growth * (1 - u / capacity) * (u - allee)"
[prey]
capacity = 4
initial = 3
[packs]
count = 1
crowding = 2
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "allee.toml"
    path.write_text(TEXT)
    return path


def paper(constants=None, prey=None, length=1, **packs):
    return Scenario(
        domain={"interval": [0, length], "mesh_size": H},
        constants=constants or {},
        prey={"capacity": 4} | (prey or {}),
        packs={"count": 1} | packs,
        time={"end": 1},
    )


def specials(found):
    first = [item for item in found["special_points"] if item["branch"] == 0]
    return [(item["kind"], item["multiplicity"], item["value"]) for item in first]


def near(value):
    return pytest.approx(value, rel=1e-6)


def allee_at(u):
    return u - (u - 1) / (2 * (1 - u / 4))


def allee_points():
    """Of u' = g u − u w and w' = (u − 1 − 2w) w, with g = (1 − u/4)(u − A).

    A steady state has w = (u − 1)/2 = g, so A = u − (u − 1)/(2 (1 − u/4)), and u falls along it.
    The Jacobian [[u g', −u], [w, −2w]] has the trace 1 + u (A − 2u)/4, and the determinant
    u w (1 − 2 g').
    Hopf point: the trace is 0 where A = 2u − 4/u, which gives u³ − 6u² − 2u + 16 = 0.
    Fold: dA/du = 0 where (1 − u/4)² = 3/8.
    The pack dies out at u = 1, where A = 1. Diffusion lowers eigenvalues by over 9, too far to
    matter.
    """
    (hopf,) = [u for u in np.roots([1, -6, -2, 16]) if 1 < u < 4]
    fold = 4 * (1 - np.sqrt(3 / 8))
    values = {"hopf": allee_at(hopf), "fold": allee_at(fold), "branch": 1}
    frequency = np.sqrt(hopf * (hopf - 1) / 2 - (hopf - 1) ** 2)  # With u g' = 2w.
    return [(kind, 1, near(value)) for kind, value in values.items()], near(frequency)


def test_a_strong_allee_effect_has_the_points_derived_by_hand(file):
    diagram = continue_branch(file, ALLEE, 2, quiet=True)
    found, table = diagram.summary, diagram.table
    assert (specials(found), found["special_points"][0]["frequency"]) == allee_points()
    assert found["complete"] and found["branches"][0]["ending"] == "extinction"
    assert table["value"] == pytest.approx(allee_at(table["total_prey"]), abs=1e-6)
    assert (table["stable"] == (table["point"] < found["special_points"][0]["point"])).all()


@pytest.mark.slow
def test_a_constant_is_resumed_on_two_ranks(file, tmp_path):
    words = ["continue", str(file), "--parameter", ALLEE, "--out", str(tmp_path)]
    assert main([*words, "--to", "1.08"]) == 0
    cli(*words, "--to", 1.095, "--resume", ranks=2)
    assert specials(summary(tmp_path)) == allee_points()[0][:1]


def test_other_units_inside_the_terms_change_nothing():
    """u' = (1 − u/1.5)(u − A) u − u w and w' = (u − 1) w, but for the units: the Hopf point is
    where g'(1) = 0, and the pack dies out where g(1) = 0.
    """
    model = {
        "prey_growth": "1e-4 * (1 - u / 1.5e6) * (u / 1e6 - allee)",
        "response": "1e-2 * u",
        "pack_growth": "1e-10 * u - 1e-4",
    }
    scenario = paper({"allee": 0.45}, {"initial": 1e6, "diffusion": 1e-4}, initial=3e-3)
    changes = {"model": model, "prey.capacity": 1000, "packs.diffusion": 1e-4}
    found = continue_branch(scenario.replace(changes), ALLEE, 1.2, quiet=True).summary
    assert specials(found) == [("hopf", 1, near(0.5)), ("branch", 1, near(1))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "to", "changes", "value"),
    [
        ("packs.efficiency", 0, {"packs.efficiency": 0.3}, 0.25),
        (
            "constants.c",
            -2,
            {"prey.capacity": "2 * exp(c)", "packs.diffusion": "3 + c"},
            -np.log(2),
        ),
    ],
)
def test_a_pack_dies_out_where_food_meets_its_mortality(key, to, changes, value):
    found = continue_branch(paper({"c": -0.5}).replace(changes), key, to, quiet=True).summary
    assert specials(found) == [("branch", 1, near(value))]


def taxis_threshold(mode):
    """One pack on (0, 2), with u = 1 and w = 3/4, whose prey has the flux −χ u ∇w.

    A mode γ of the Laplacian obeys [[−1/4 − γ, −1 − χγ], [3/4, −γ]]. The determinant is 0 where
    χ = −(γ (γ + 1/4) + 3/4) / (3γ/4), so the prey must be drawn to the pack.
    """
    gamma = (2 / H * np.sin(mode * np.pi * H / 4)) ** 2
    return -(gamma * (gamma + 0.25) + 0.75) / (0.75 * gamma)


def test_taxis_from_zero_branches_where_the_dispersion_relation_says():
    diagram = continue_branch(paper(length=2), "prey.predator_taxis", -15, depth=0, quiet=True)
    assert specials(diagram.summary) == [("branch", 1, near(taxis_threshold(k))) for k in (1, 2)]


def test_taxis_that_is_zero_at_both_ends_of_the_range():
    scenario = paper({"c": -1}, {"predator_taxis": "5 * (c^2 - 1)"}, length=2)
    found = continue_branch(scenario, "constants.c", 1, depth=0, quiet=True).summary
    root = np.sqrt(1 + taxis_threshold(1) / 5)
    assert specials(found) == [("branch", 1, near(-root)), ("branch", 1, near(root))]


def test_taxis_that_turns_ill_posed_on_the_way_is_noted_once():
    """Short waves obey [[1, χu], [−w, 1]] with u = 1 and w = 3/4, which is singular at χ = −4/3."""
    scenario, key = (
        paper(prey={"predator_taxis": -1.2}, prey_taxis=1, initial=0.5),
        "prey.predator_taxis",
    )
    scenario = scenario.replace({"prey.initial": 1, "domain.mesh_size": 0.5})
    diagram = continue_branch(scenario, key, -1.4, depth=0, quiet=True)
    (note,) = [note for note in diagram.summary["notes"] if "ill-posed" in note]
    values = diagram.table["value"]
    assert f"first at {key} = {values[values < -4 / 3][0]:.6g}:" in note
    messages = sweep(scenario, {key: [-1.3, -1.4]}, quiet=True).table["message"]
    assert ["ill-posed" in message for message in messages] == [False, True]


def test_a_sweep_of_taxis_through_zero_meets_the_dispersion_relation():
    grid = {"packs.prey_taxis": [0, 0.1], "prey.predator_taxis": [0, -3, -4]}
    table = sweep(paper(length=8), grid, quiet=True).table
    gammas = (2 / H * np.sin(np.arange(20) * np.pi * H / 16)) ** 2
    for (i, j), rate in np.ndenumerate(table["growth_rate"]):
        chase, flight = grid["packs.prey_taxis"][i], grid["prey.predator_taxis"][j]
        blocks = [[[-0.25 - g, -1 - flight * g], [0.75 * (1 + chase * g), -g]] for g in gammas]
        assert rate == near(np.linalg.eigvals(blocks).real.max())


@pytest.mark.slow
def test_a_sweep_of_a_constant_through_zero(file, tmp_path):
    words = ["sweep", str(file), "--out", str(tmp_path), "--parameter"]
    assert main([*words, f"{ALLEE}=-0.1:0.2:4"]) == 0
    assert summary(tmp_path)["grid"] == {ALLEE: [-0.1, 0, 0.1, 0.2]}
    values = np.array([-0.1, 0, 0.1, 0.2, 0.9])
    table = sweep(file, {ALLEE: values}, out=tmp_path, resume=True, quiet=True).table
    assert allee_at(table["prey_total"]) == pytest.approx(values, abs=1e-7)
    assert table["branch"].tolist() == ["", *["same"] * 4]


@pytest.mark.parametrize("solve", ["steady", "run"])
def test_a_sweep_starts_from_a_constant_in_the_start(file, solve):
    changes = {
        ALLEE: 0.5,
        "constants.first": 3,
        "prey.initial": "first * (1 + x)",
        "packs.initial": 0,
    }
    scenario = Scenario.read(file, changes | {"time.end": 60})
    table = sweep(scenario, {"constants.first": [5, 2, 0.1]}, solve=solve, quiet=True).table
    assert table["prey_total"] == pytest.approx([4, 4, 0], abs=1e-3)
    assert set(table["start"]) == {"scenario"}


def test_a_sweep_of_runs_takes_seasons():
    """The prey alone, with no limit, grows by exp ∫ r dt."""
    prey = {"capacity": np.inf, "growth": "1 + c * sin(pi * t)"}
    values = np.array([-0.5, 0, 1])
    found = sweep(
        paper({"c": 0}, prey, initial=0), {"constants.c": values}, solve="run", quiet=True
    )
    assert found.table["prey_total"] == pytest.approx(2 * np.exp(1 + 2 * values / np.pi), rel=1e-3)


@pytest.mark.parametrize("resume", [False, True])
def test_seasons_have_no_steady_state_and_get_no_folder(tmp_path, resume):
    scenario, options = paper(prey={"growth": "2 + sin(t)"}), {"resume": resume, "quiet": True}
    with pytest.raises(InputError, match=r"prey\.growth: changes with t"):
        continue_branch(scenario, "packs.mortality", 2, out=tmp_path / "out", **options)
    with pytest.raises(InputError, match="--solve run"):
        sweep(scenario, {"packs.mortality": [1, 2]}, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("key", "changes", "message"),
    [
        ("allee", {}, "write constants.allee"),
        ("constants.alee", {}, "did you mean 'allee'"),
        ("constants.c", {}, "no formula uses it"),
        ("constants.c", {"packs.initial": "c"}, "changes only the start, packs.initial"),
        ("constants.c", {"prey.growth": "c", "model.prey_growth": "1 - u"}, "only in prey.growth"),
        ("packs.predation.0", {"model.response": "2 * u"}, "no formula uses it"),
        ("packs.rivalry", {"model.pack_growth": "response - 1"}, "no formula uses it"),
        ("model.response", {}, "cannot be continued"),
    ],
)
def test_what_changes_no_branch_is_refused(file, key, changes, message):
    scenario = Scenario.read(file).replace({"constants": {"allee": 0.5, "c": 1}}).replace(changes)
    with pytest.raises(InputError, match=message):
        continue_branch(scenario, key, 2, quiet=True)


def test_a_target_may_be_negative_and_have_an_exponent(file, capsys, tmp_path):
    words = ["continue", str(file), "--parameter", ALLEE, "--out", str(tmp_path)]
    assert main([*words, "--set", f"{ALLEE}=-0.5", "--to", "-5e-1"]) == 2
    assert "is -0.5 already" in capsys.readouterr().err


def test_a_branch_that_fails_at_a_jump_names_the_formula():
    scenario = paper({"c": 0.8}, {"capacity": "where(x < c, 4, 0.5)"})
    with pytest.raises(SolverError, match=r"smooth any jump or corner in prey\.capacity"):
        continue_branch(scenario, "constants.c", 0.1, quiet=True)


@pytest.mark.slow
def test_own_model_demo(tmp_path):
    done = python(ROOT / "demos" / "own_model.py", "--out", tmp_path)
    assert specials(summary(tmp_path)) == allee_points()[0]
    assert "fold at 1.10102" in done.stdout
