"""Eigenvalues of −Δ on a region: the lowest with their errors, and the count below a level."""
