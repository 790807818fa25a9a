"""Limits on input, set far above real use, so that a slip is refused before it fills the memory."""

NODES = 20_000_000
UNKNOWNS = 500_000_000
ENTRIES = 2**31 - 1  # Of one rank's part of a matrix, which PETSc counts in 32 bits.
PACKS = 10_000
VERTICES = 5_000_000
FORMULA_CHARACTERS = 10_000
FRAMES = 100_000
EVENTS = 1_000_000  # Of one series.
MAGNITUDE = 1e30
