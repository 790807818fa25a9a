"""Raster files, opened with care, and the ground on which they have data."""
