"""Rework the cells of a finished mesh near some lines, so that their sides follow them.

`sites` puts vertices on the lines, `walks` joins them by sides, and `easing` mends the cells that
would make time steps dear. `refit` runs these, and `losses` says what was too fine for the mesh.
"""
