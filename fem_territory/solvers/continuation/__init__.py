"""Pseudo-arclength continuation of steady states, with their bifurcations."""
