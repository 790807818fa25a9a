"""Rates, edges and starting densities, evaluated on a mesh."""
