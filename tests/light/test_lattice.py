"""The lattice's rules, clocks and measurements."""

import collections
import functools
import math
import runpy

import numba
import numpy as np
import pytest
from scipy import stats
from support import ROOT

from fem_territory.light.lattice import STATES, Game, Lattice, kernel, record
from fem_territory.light.lattice.game import reaction_table
from fem_territory.runtime.errors import InputError

PREY_OF = {"A": "B", "B": "C", "C": "A"}


def reactions(game, first, second):
    """The paper's relations 1 to 4 for a drawn pair: (rate, what the pair becomes)."""
    awareness = dict(zip("ABC", np.broadcast_to(game.awareness, 3), strict=True))
    one, other = STATES[first], STATES[second]
    either = game.actor == "either"
    if first or either:
        yield game.exchange_factor * game.mobility * game.size**2, (second, first)
    if first and not second:
        yield game.reproduction, (first, first)
    if second and not first and either:
        yield game.reproduction, (second, second)
    if first and second:
        if PREY_OF[one[0]] == other[0]:
            yield game.predation, (first, 0)
        if PREY_OF[other[0]] == one[0] and either:
            yield game.predation, (0, second)
        if one[0] == other[0] and (one != other or game.competition == "traditional"):
            yield awareness[one[0]] * game.fighting / 2, (first, 0)
            yield awareness[one[0]] * game.fighting / 2, (0, second)


@functools.cache
def transitions(game, state):
    """The exact probability of each state that one attempt can lead to."""
    size = game.size
    total = game.predation + game.reproduction + game.fighting * np.max(game.awareness)
    total += game.exchange_factor * game.mobility * size**2
    found = collections.Counter()
    for row, column in np.ndindex(size, size):
        for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            i, j = row * size + column, (row + down) % size * size + (column + right) % size
            for rate, pair in reactions(game, state[i], state[j]):
                after = bytearray(state)
                after[i], after[j] = pair
                found[bytes(after)] += rate / total / (4 * size**2)
    found[state] += 1 - found.total()
    return +found


def assert_frequencies(game, start, attempts, play, trials):
    """Pearson's test of where ``play`` takes ``start``, against the master equation."""
    exact = {start.tobytes(): 1.0}
    for _ in range(attempts):
        before, exact = exact, collections.Counter()
        for state, weight in before.items():
            for after, chance in transitions(game, state).items():
                exact[after] += weight * chance
    seen = collections.Counter()
    for trial in range(trials):
        sites = start.copy()
        play(sites, trial)
        seen[sites.tobytes()] += 1
    assert set(seen) <= set(exact)
    observed, expected = np.array([(seen[x], trials * exact[x]) for x in exact]).T
    rare = expected < 10
    if rare.any():
        observed, expected = (np.append(x[~rare], x[rare].sum()) for x in (observed, expected))
    assert len(expected) > 100
    assert stats.chisquare(observed, expected).pvalue > 1e-3


# Every pair of the seven states is side by side somewhere.
ROWS = "3035563 4625124 4144646 6003335 2142604 5102266 1346056"
MIXED = np.array([list(map(int, row)) for row in ROWS.split()], np.uint8)
UNEVEN = {"predation": 1.5, "reproduction": 0.7, "fighting": 0.5, "awareness": (6, 1, 3)}


@pytest.mark.parametrize(
    "rules",
    [
        {"awareness": 2},
        UNEVEN,
        UNEVEN | {"actor": "first", "exchange_factor": 0.5},
        {"awareness": (0, 2, 2), "competition": "traditional"},
    ],
)
def test_one_attempt_has_the_exact_probabilities(rules):
    bonds = [zip(MIXED.flat, np.roll(MIXED, 1, axis).flat, strict=True) for axis in (0, 1)]
    assert len({frozenset(pair) for pairs in bonds for pair in pairs}) == 28
    game = Game(size=7, mobility=0.02, **rules)
    table = reaction_table(game)
    assert_frequencies(game, MIXED, 1, lambda x, n: kernel.update(x, n, 1, *table, False), 100_000)


def test_a_whole_step_follows_the_master_equation():
    game = Game(size=3, mobility=0.3, awareness=2, reproduction=0)
    start, table = np.array([[1, 4, 0], [2, 0, 0], [0, 0, 0]], np.uint8), reaction_table(game)
    assert_frequencies(
        game, start, 9, lambda x, n: kernel.update(x, 9 * n, 9, *table, False), 100_000
    )


def test_the_benchmark_s_textbook_kernel_plays_the_same_game():
    textbook = runpy.run_path(ROOT / "benchmarks" / "lattice.py")["textbook"]
    numba.njit(lambda: np.random.seed(0))()  # noqa: NPY002
    game = Game(size=7, mobility=0.02, awareness=2)
    exchange = game.exchange
    assert_frequencies(game, MIXED, 1, lambda x, _: textbook(x, 1, 2.0, exchange), 100_000)


def test_blocks_of_attempts_are_the_same_as_one_at_a_time():
    table = reaction_table(Game(size=7, mobility=0.5, predation=0.01, awareness=0.01))
    together, apart = MIXED.copy(), MIXED.copy()
    start = 2**62 + 5  # Too large for a float to hold.
    assert kernel.update(together, start, 3001, *table, False) == start + 3001
    for position in range(start, start + 3001):
        kernel.update(apart, position, 1, *table, False)
    assert np.array_equal(together, apart)
    assert len(np.unique(together)) > 3


@pytest.mark.parametrize("clock", ["attempts", "rates", "reactions"])
def test_a_seed_fixes_the_run_however_it_is_cut(clock):
    game = Game(size=31, mobility=1e-4, awareness=0.7, clock=clock)
    whole = Lattice(game, seed=4).advance(30)
    cut = Lattice(game, seed=4).advance(1).advance(0).advance(12).advance(17)
    assert cut.time == whole.time == 30
    assert np.array_equal(cut.sites, whole.sites)
    assert not np.array_equal(Lattice(game, seed=5).advance(30).sites, whole.sites)


def test_a_unit_of_the_rates_is_as_many_steps_as_their_sum():
    rules = {"size": 32, "mobility": 2**-10, "awareness": (1, 3, 2)}  # 1 + 3 + 1 + 2 = 7
    by_rates = Lattice(clock="rates", **rules).advance(5)
    assert np.array_equal(by_rates.sites, Lattice(**rules).advance(35).sites)


def test_the_reactions_clock_counts_successes_and_survives_a_frozen_lattice():
    game = Game(size=4, mobility=0, awareness=0, clock="reactions")
    sites = np.zeros((4, 4), np.uint8)
    sites[0, 0] = 1
    kernel.update(sites, 0, 9, *reaction_table(game), True)
    assert sites.sum() == 1 + 9
    assert Lattice(game, sites=sites).advance(50).densities()[1] == 1


def test_the_start_has_each_type_in_its_own_half():
    lattice = Lattice(size=300, seed=1)
    assert set(lattice.sites[:150].flat) == {0, 1, 2, 3}
    assert set(lattice.sites[150:].flat) == {0, 4, 5, 6}
    assert lattice.densities() == pytest.approx([0.25] + 6 * [0.125], abs=0.005)
    assert Lattice(size=30, empty=0).densities()[0] == 0


@pytest.mark.parametrize("seed", range(3))
def test_extinction_times_are_the_first_steps_at_which_they_hold(seed):
    game = Game(size=12, mobility=1e-2, awareness=3)
    watched, first = Lattice(game, seed=seed), {}
    while len(first) < 2 and watched.time < 50_000:
        alive = [STATES[state] for state in np.unique(watched.advance(1).sites) if state]
        species = {name[0] for name in alive}
        if len(alive) == len(species):
            first.setdefault("types", watched.time)
        if len(species) <= 1:
            first.setdefault("species", watched.time)
    assert Lattice(game, seed=seed).advance(50_000).extinction_times == first
    for kind, time in first.items():
        assert Lattice(game, seed=seed).advance(50_000, until=kind).time == time
        assert Lattice(game, seed=seed).advance(time - 1).extinction_times[kind] is None


def test_interface_width_of_a_lattice_worked_by_hand():
    columns = [
        [6, 1, 4, 0, 2, 1],  # The types overlap by 2 rows.
        [1, 5, 0, 0, 3, 4],  # By 3.
        [1, 2, 0, 6, 4, 4],  # A gap of 2.
        [1, 1, 2, 4, 5, 6],  # A gap of 1.
        [4, 1, 2, 0, 0, 4],  # No type 2 in the middle rows.
        [1, 0, 0, 0, 0, 4],  # Nobody there.
    ]
    width = functools.partial(Lattice(sites=np.transpose(columns)).interface_width, margin=1)
    assert width() == 5 / 6
    assert width(empty_columns="skip") == 5 / 4
    assert width(direction="up") == 3 / 6
    assert width(direction="up", empty_columns="edge") == (2 + 1 + 3 + 5) / 6
    assert width(margin=0) == (5 + 3 + 2) / 6
    assert math.isnan(Lattice(sites=np.ones((6, 6))).interface_width(empty_columns="skip"))


def test_interface_width_looks_at_rows_101_to_200_of_300():
    sites = np.zeros((300, 300), int)
    sites[:101], sites[199:] = 4, 1
    assert Lattice(sites=sites).interface_width() == 99


def test_a_history_holds_the_states_that_the_run_passed_through():
    game = Game(size=20, mobility=1e-3)
    (history,) = record([Lattice(game, seed=2).advance(10)], 40, samples=4, frames=3)
    assert history.times.tolist() == [10, 20, 30, 40, 50]
    assert history.frame_times.tolist() == [10, 30, 50]
    again = Lattice(game, seed=2).advance(30)
    assert np.array_equal(history.frames[1], again.sites)
    assert np.array_equal(history.densities[2], again.densities())


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: Lattice(size=2), "size"),
        (lambda: Lattice(size=10.5), "size"),
        (lambda: Lattice(300), "size="),
        (lambda: Lattice(mobility=-1), "mobility"),
        (lambda: Lattice(mobility=math.nan), "mobility"),
        (lambda: Lattice(mobility=1e300), "mobility"),
        (lambda: Lattice(mobilty=1), "did you mean 'mobility'"),
        (lambda: Lattice(awareness=(1, 2)), "awareness"),
        (lambda: Lattice(awareness="1"), "awareness"),
        (lambda: Lattice(seed=-1), "seed"),
        (lambda: Lattice(clock="rate"), "did you mean 'rates'"),
        (lambda: Lattice(sites=np.full((4, 4), 7)), "sites"),
        (lambda: Lattice(sites=np.full((4, 4), 0.5)), "sites"),
        (lambda: Lattice(sites=np.ones((4, 5))), "sites"),
        (lambda: Lattice(size=9).advance(-1), "steps"),
        (lambda: Lattice(size=9).advance(1, until="all"), "until"),
        (lambda: Lattice(size=9).interface_width(margin=4), "margin"),
        (lambda: record(2 * [Lattice(size=9)], 1), "lattices"),
        (lambda: record([Lattice(size=9)], 10**30), "steps"),
        (lambda: record([Lattice(size=1000)], 5000, frames=5000), "frames"),
    ],
)
def test_bad_parameters_are_named_in_one_line(call, named):
    with pytest.raises(InputError, match=named) as caught:
        call()
    assert "\n" not in str(caught.value)
