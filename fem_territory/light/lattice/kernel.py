"""Random-sequential updates, one attempt after another, with none skipped or reordered.

An attempt is a site, one of its four neighbours and a reaction. None of the three depends on
the state, so a block of attempts is drawn first, in a loop that the compiler vectorises, and
then applied in order through a table, without a branch.

One 52-bit fraction u gives the whole attempt: the integer part of uL is the row, that of the
remainder times L the column, the next two bits the neighbour, and what is left the reaction.
So each attempt owns an interval of u, and has its exact probability to within about 2⁻⁵².
The fractions come from SplitMix64 (Steele, Lea and Flood 2014), whose n-th output is a function
of n: a run is the same however it is cut into calls.
"""

import numpy as np
from numba import int32, int64, uint8, uint32, uint64
from numpy.typing import NDArray

from fem_territory.light._jit import kernel

BITS = 52
LARGEST_SIZE = 2 ** (64 - BITS)
SUCCESS = 1 << 16
"""Flag of a table entry whose reaction takes place. The two low bytes are the new states."""

_BLOCK = 1024
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_POINT = np.uint64(BITS)
_FRACTION = np.uint64(2**BITS - 1)

type Sites = NDArray[np.uint8]
type Words = NDArray[np.uint32]


@kernel
def _draw(
    position: int, count: int, size: int, limits: NDArray[np.int64], plan: tuple[Words, ...]
) -> None:
    """Fill ``plan`` with the sites, neighbours and table offsets of the next attempts."""
    firsts, seconds, offsets = plan
    side = uint64(uint32(size))
    width = int32(size)
    l0, l1, l2, l3, l4 = limits[0], limits[1], limits[2], limits[3], limits[4]
    counter = uint64(position) * _STRIDE
    for n in range(count):
        counter += _STRIDE
        z = (counter ^ (counter >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
        u = ((z ^ (z >> uint64(31))) >> uint64(64 - BITS)) * side
        row = int32(u >> _POINT)
        u = (u & _FRACTION) * side
        column = int32(u >> _POINT)
        way = int32((u >> uint64(BITS - 2)) & uint64(3))
        rest = int64((u << uint64(2)) & _FRACTION)

        # A bond joins a site to the one right of it or below it, and is taken from either end.
        site = int32(int32(row * width) + column)
        right = int32(site + (1 - width if column == int32(width - 1) else 1))
        below = column if row == int32(width - 1) else int32(site + width)
        other = below if way & 1 else right
        firsts[n] = other if way & 2 else site
        seconds[n] = site if way & 2 else other
        offset = int32(64) if rest >= l0 else int32(0)
        offset = int32(128) if rest >= l1 else offset
        offset = int32(192) if rest >= l2 else offset
        offset = int32(256) if rest >= l3 else offset
        offsets[n] = int32(320) if rest >= l4 else offset


@kernel
def _apply(sites: Sites, count: int, table: Words, plan: tuple[Words, ...]) -> np.int64:
    """Carry out the planned attempts in order, and count those that succeed."""
    firsts, seconds, offsets = plan
    total = uint32(0)
    for n in range(uint64(count)):
        i, j = firsts[n], seconds[n]
        outcome = table[uint64(offsets[n]) + uint64(8) * sites[i] + sites[j]]
        sites[i] = uint8(outcome)
        sites[j] = uint8(outcome >> 8)
        total += outcome >> 16
    # Signed, or numba would make floats of the counters that this meets, and lose their low bits.
    return int64(total)


@kernel
def _frozen(grid: Sites, limits: NDArray[np.int64], table: Words) -> bool:
    """Whether no attempt can ever succeed again."""
    size = len(grid)
    for reaction in range(6):
        if limits[reaction] == (limits[reaction - 1] if reaction else 0):
            continue
        for row in range(size):
            for column in range(size):
                a = int64(grid[row, column])
                for b in (int64(grid[row - 1, column]), int64(grid[row, column - 1])):
                    at = 64 * reaction
                    if (table[at + 8 * a + b] | table[at + 8 * b + a]) & SUCCESS:
                        return False
    return True


@kernel
def update(
    grid: Sites,
    position: int,
    count: int,
    limits: NDArray[np.int64],
    table: Words,
    successes_only: bool,
) -> int:
    """Make ``count`` attempts in place, or go on until ``count`` have succeeded.

    Reaction c is drawn when the fraction, times 2⁵², is below ``limits[c]`` and no earlier
    limit. ``table[64 c + 8 a + b]`` is what it does to the states (a, b). Returns the new
    ``position`` in the random sequence.
    """
    sites = grid.reshape(-1)
    words = np.empty((3, _BLOCK + 16), np.uint32)
    plan = (words[0], words[1], words[2])
    failures = 0
    while count > 0:
        block = min(count, _BLOCK)
        _draw(position, block, len(grid), limits, plan)
        successes = _apply(sites, block, table, plan)
        position += block
        count -= successes if successes_only else block
        failures = 0 if successes else failures + block
        if successes_only and failures > sites.size:
            if _frozen(grid, limits, table):
                break
            failures = 0
    return position


@kernel
def present(grid: Sites) -> int:
    """The states that occur, as a set of bits."""
    found = uint8(0)
    sites = grid.reshape(-1)
    for n in range(sites.size):
        found = uint8(found | (uint8(1) << (sites[n] & uint8(7))))
    return int(found)
