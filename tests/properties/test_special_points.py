"""`continue` on random scenarios: against the dispersion relation, and in other units."""

import numpy as np
import pytest
from dispersion import Branch, Community, laplacian_eigenvalues
from random_scenarios import between, draw, factor, in_units, reordered, units
from scipy.optimize import brentq, minimize_scalar, root

from fem_territory import Scenario, SolverError, continue_branch


def region(random):
    length, degree = between(random, 2, 8), 1 + (random.random() < 0.3)
    if random.random() < 0.7:
        cells = between(random, 10, 70) // degree
        return {"interval": [0.0, length], "mesh_size": length / (cells - 0.5), "degree": degree}
    sides = [length, length * random.choice([1, random.uniform(0.4, 1)])]
    return {
        "rectangle": sides,
        "mesh_size": length * degree / random.choice([3.5, 4.5, 5.5]),
        "degree": degree,
    }


def kind(random, speed, count=1):
    return {
        "count": count,
        "diffusion": speed * between(random, 0.3, 10),
        "mortality": speed * between(random, 0.8, 1.2),
        "predation": speed * between(random, 0.8, 1.2),
        "handling_time": between(random, 0.1, 0.5) / speed * (random.random() < 0.7),
        "crowding": speed**2 * between(random, 0.01, 1) * (random.random() < 0.4),
    }


def community(random):
    """Packs that live up to a million times slower than the prey, or a thousand times faster."""
    speed = 1.0 if random.random() < 0.4 else between(random, 1e-6, 1e3)
    prey = {"diffusion": between(random, 0.05, 2), "growth": 1.0}
    prey["capacity"] = between(random, 3, 30)
    kinds = [kind(random, speed, int(random.choice([1, 1, 2, 3])))]
    if random.random() < 0.25:
        kinds.append(kind(random, speed))
    return Community(prey, kinds, speed**2 * between(random, 0.02, 10), []), speed


def first_state(group):
    """From the state that one kind would have without rivals."""
    first, count = group.kinds[0], sum(each["count"] for each in group.kinds)
    death, p, handling = first["mortality"], first["predation"], first["handling_time"]
    guess = np.array([death / p / (1 - death * handling), *[1 / p / count] * len(group.kinds)])
    scale = np.array([1.0, *[death] * len(group.kinds)])
    found = root(lambda z: group.per_head(guess * np.exp(z))[: len(guess)] / scale, 0 * guess)
    y = group.state(guess * np.exp(found.x))
    if (y / guess).min() < 1e-2:
        raise ArithmeticError("a kind is absent")
    return y


def anything(random, gammas):
    group, _ = community(random)
    first = "" if len(group.kinds) == 1 else ".0"
    keys = ["size", "prey.capacity", "prey.capacity", "prey.diffusion", "prey.growth"]
    keys += ["packs.aggression"]
    if not first or group.kinds[0]["count"] == 1:
        keys += [f"packs.{name}{first}" for name in ("mortality", "handling_time", "diffusion")]
    key = str(random.choice(keys))
    own = {"size": 1.0, "aggression": group.aggression}
    own |= group.prey if key.startswith("prey") else group.kinds[0]
    if not (start := own[key.split(".")[key != "size"]]):
        raise ArithmeticError("the range would hold 0")
    end = start * between(random, 1.3, 5) ** random.choice([-1, 1])
    rough = Branch(group, key, start, end, first_state(group), 10)
    counts = {rough.unstable(value, gammas) for value in rough.values[::3]}
    if len(counts) == 1 or max(counts) > 8:
        raise ArithmeticError("too little happens, or too much")
    return Branch(group, key, start, end, rough.states[0])


def peak(branch, growth):
    """The place and height of the top of a function along a branch, which must lie within."""
    values = branch.values
    k = int(np.argmax([growth(branch, value) for value in values]))
    if k in (0, len(values) - 1):
        raise ArithmeticError("there is no window")
    top = minimize_scalar(lambda value: -growth(branch, value), values[k - 1 : k + 2])
    return top.x, -top.fun


def around(random, branch, top, height):
    """A range with the window at its very start, at its very end or anywhere."""
    near = 3 * np.sqrt(height) + between(random, 1e-3, 0.05)
    ways = random.permutation([random.choice([near, random.uniform(0.1, 0.5)]), 0.5])
    start, end = top * np.exp(ways * [-1, 1] * random.choice([-1, 1]))
    return Branch(branch.community, branch.key, start, end, branch.state(start))


def hopf_window(random, gammas):
    """Cycles in one mode, for a narrow range of handling times."""
    group, speed = community(random)
    group.kinds = [group.kinds[0] | {"crowding": 0.0}]
    group.aggression *= min(1, 1 / speed) / 100
    group.kinds[0]["diffusion"] *= min(1, 1 / speed) / 30
    key, height, mode = "packs.handling_time", between(random, 3e-6, 1e-3), random.integers(3)
    start, end = np.array([0.15, 0.72]) / group.kinds[0]["mortality"]

    def trace(branch, value):
        return np.trace(branch.blocks(value, gammas[[mode]])[0][0][0])

    def with_capacity(capacity):
        other = group.at("prey.capacity", capacity).at(key, start)
        return Branch(other, key, start, end, first_state(other), 25)

    if mode:
        branch = with_capacity(between(random, 9, 14))
        top, excess = peak(branch, trace)
        branch.community.prey["diffusion"] += (excess - height) / gammas[mode]
        if branch.community.prey["diffusion"] <= 0:
            raise ArithmeticError("the packs damp the mode")
    else:
        least = group.kinds[0]["mortality"] / group.kinds[0]["predation"]
        capacity = brentq(
            lambda k: peak(with_capacity(k), trace)[1] - height, 5.5 * least, 7 * least
        )
        top, _ = peak(branch := with_capacity(capacity), trace)
    return around(random, branch, top, 10 * height)


def invasion_window(random, gammas):
    """Absent packs, as fast as the resident or far faster, that invade in one mode for a while."""
    group, speed = community(random)
    group.kinds = [group.kinds[0] | {"count": 1, "crowding": 0.0, "handling_time": 0.0}]
    pace, height = speed * between(random, 1, 1e4), between(random, 3e-6, 1e-3)
    group.prey["capacity"] *= 30
    group.aggression = pace * speed
    gamma = gammas[random.integers(3)]
    rates = {"predation": 4 * pace, "handling_time": 1 / pace, "mortality": 0.0, "crowding": 0.0}
    rates |= {"count": int(random.integers(1, 3)), "diffusion": pace * 0.03 / gammas[2]}
    group.absent, key = [rates], "packs.predation.0"
    group = group.at(key, speed)
    branch = Branch(group, key, speed, 12 * speed, first_state(group), 25)
    top, excess = peak(branch, lambda at, value: at.blocks(value, gamma[None])[-1][0].item())
    rates["mortality"] = excess - height * pace
    return around(random, branch, top, 30 * height)


def uniform_case(seed):
    """A scenario, its range and its crossings, of which there are some but not very many."""
    random = np.random.default_rng(seed)
    gammas = laplacian_eigenvalues(domain := region(random))
    make = (anything, hopf_window, anything, invasion_window)[seed % 4]
    while True:
        try:
            with np.errstate(all="ignore"):
                branch = make(random, gammas)
                start, end = branch.values[[0, -1]].tolist()
                few = all(branch.unstable(value, gammas) <= 8 for value in (start, end))
                crossings = branch.crossings(gammas) if few else []
        except (ArithmeticError, ValueError):
            continue
        if crossings:
            tables = branch.community.at(branch.key, start).tables(branch.states[0])
            return {"domain": domain, **tables}, branch.key, end, crossings


def follow(keys, parameter, to, **options):
    return continue_branch(Scenario(**keys), parameter, to, quiet=True, **options).summary


@pytest.mark.seeds(8, 139)
def test_a_uniform_state_has_the_special_points_of_its_dispersion_relation(seed):
    keys, parameter, to, expected = uniform_case(seed)
    found = follow(keys, parameter, to, depth=0)
    assert found["branches"][0]["ending"] == "target"
    assert not any("may be missed" in note for note in found["notes"])
    left = [row for row in expected for _ in range(row[2])]
    for point in found["special_points"]:
        assert point["multiplicity"] == len(point["crossings"])
        rows = []
        for value in point["crossings"]:
            rows.append(min(left, key=lambda row, value=value: abs(row[0] - value)))
            left.remove(rows[-1])
            assert (point["kind"], value) == (rows[-1][1], pytest.approx(rows[-1][0], rel=1e-5))
        assert point["frequency"] == pytest.approx(rows[0][3], rel=1e-3, abs=0)
        # Only modes that the mesh cannot tell apart may be listed as one.
        gammas, cell = [row[5] for row in rows], keys["domain"]["mesh_size"]
        limit = 0 if "interval" in keys["domain"] else (max(gammas) * cell) ** 2 / 2
        assert np.ptp(gammas) <= limit
        assert len({row[4] for row in rows}) == 1
        assert sum(1 / row[2] for row in rows) == pytest.approx(len(set(gammas)))
    assert not left


def outline(summary, unit=1.0):
    points = summary["special_points"]
    names = [(point["kind"], point["multiplicity"], point["branch"]) for point in points]
    endings = [branch["ending"] for branch in summary["branches"]]
    return (names, endings, summary["complete"]), [point["value"] / unit for point in points]


def rough_case(seed):
    """Any scenario that has a steady state, with a key that holds one number."""
    random = np.random.default_rng(seed)
    while True:
        keys = draw(random, dimension=1 if seed % 8 > 1 else 2)
        keys["domain"]["mesh_size"] *= 1.5
        numbers = {"size": 1.0} | {
            f"{table}.{name}": value
            for table in ("prey", "packs")
            for name, value in keys[table].items()
            if name in ("capacity", "aggression", "mortality", "diffusion")
            and isinstance(value, float)
        }
        parameter = str(random.choice(list(numbers)))
        to = numbers[parameter] * 3.0 ** random.choice([-1, 1])
        try:
            return keys, parameter, to, follow(keys, parameter, to, depth=0)
        except SolverError as error:
            if "no steady state" not in str(error):
                raise


@pytest.mark.seeds(4)
def test_units_and_the_order_of_the_packs_change_no_special_point(seed):
    if seed % 2:
        keys, parameter, to, plain = rough_case(seed)
    else:
        keys, parameter, to, _ = uniform_case(seed // 2)
        plain = follow(keys, parameter, to, depth=0)
    random = np.random.default_rng([seed, 1])
    length, time, density = units(random)
    length = 2.0 ** round(np.log2(length))  # Gmsh then makes the same mesh.
    order = random.permutation(keys["packs"].get("count") or len(keys["packs"]["centres"]))
    other = in_units(reordered(keys, order), length, time, density)
    unit = 1.0 if parameter == "size" else factor(parameter, length, time, density)
    parameter = parameter.replace(".0", f".{order.argmin()}")
    (names, values), expected = (
        outline(follow(other, parameter, to * unit, depth=0), unit),
        outline(plain),
    )
    assert (names, values) == (expected[0], pytest.approx(expected[1], rel=1e-5, abs=0))
