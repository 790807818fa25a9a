"""Territories, buffer zones, junctions and bounds."""
