"""Steady states: the way to one from a start, and Newton's method."""
