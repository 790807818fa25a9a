"""Collar fixes drawn from known home ranges."""

import csv
from datetime import UTC, datetime, timedelta

import numpy as np
from matplotlib.tri import LinearTriInterpolator, Triangulation

START = datetime(2020, 1, 1, tzinfo=UTC)


def log_density(use, group):
    """A function of points, linear between the nodes, and −∞ outside the region."""
    mesh = use.nodes.mesh
    logs = np.log(use.densities[:, group].clip(1e-300))
    linear = LinearTriInterpolator(Triangulation(*mesh.points.T, mesh.cells), logs)
    return lambda xy: linear(*xy.T).filled(-np.inf)


def independent(use, group, count, random):
    """By rejection, within cells chosen by their highest density."""
    mesh, found = use.nodes.mesh, np.empty((0, 2))
    logs = np.log(use.densities[:, group].clip(1e-300))[mesh.cells]
    roofs = mesh.cell_areas * np.exp(logs.max(axis=1))
    while len(found) < count:
        cells = random.choice(len(roofs), 2 * count, p=roofs / roofs.sum())
        shares = random.dirichlet(np.ones(3), len(cells))
        depth = logs[cells].max(axis=1) - (shares * logs[cells]).sum(axis=1)
        points = np.einsum("pk,pkd->pd", shares, mesh.points[mesh.cells[cells]])
        found = np.vstack([found, points[random.exponential(size=len(cells)) > depth]])
    return found[:count]


def tracks(use, group, count, step, random, animals=1):
    """Random walks of shape (animals, count, 2), whose steps of about ``step`` keep the density.

    They are Metropolis chains that start in balance, with four steps to a fix.
    """
    level, here = log_density(use, group), independent(use, group, animals, random)
    found, height = np.empty((animals, count, 2)), level(here)
    for index in range(4 * count):
        there = here + step / 2 * random.standard_normal(here.shape)
        heights = level(there)
        moves = heights - height > -random.exponential(size=animals)
        here[moves], height[moves] = there[moves], heights[moves]
        found[:, index // 4] = here
    return found


def write_fixes(path, fixes, hours=None):
    """``fixes`` by name. With ``hours`` between them, they have times."""
    with open(path, "w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["id", "x", "y", *["timestamp"] * bool(hours)])
        for name, places in fixes.items():
            for index, (x, y) in enumerate(places.tolist()):
                time = (
                    [f"{START + timedelta(hours=hours * index):%Y-%m-%d %H:%M:%S}"] if hours else []
                )
                table.writerow([name, x, y, *time])
    return path
