"""Regions: shapes, outlines and mesh files, turned into triangles by Gmsh."""
