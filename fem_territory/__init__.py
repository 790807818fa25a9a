"""Finite-element models of how predator territories form."""
