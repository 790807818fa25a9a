"""Meshing a region, to look at it before solving on it."""

from pathlib import Path
from typing import Any

from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.quality import quality
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import paraview, store
from fem_territory.output.picture import draw_mesh
from fem_territory.runtime.parallel import on_root
from fem_territory.tasks.job import Job, Source
from fem_territory.tasks.marks import read_marks


def mesh_region(scenario: Source, *, out: Path, overwrite: bool, quiet: bool) -> dict[str, Any]:
    """Write the mesh, its picture and its quality, and return the summary."""
    with Job("mesh", scenario, out=out, overwrite=overwrite, quiet=quiet) as job:
        domain, barriers = job.scenario.domain, job.scenario.barriers
        built = on_root(
            job.comm, lambda: Nodes(build_mesh(domain, barriers=barriers), domain.degree)
        )
        job.open()
        results: dict[str, Any] = {}

        def write(folder: ResultsFolder) -> None:
            assert built is not None
            nodes = built.scaled(domain.scale)
            mesh = nodes.mesh
            job.note(mesh.notes)
            store.write_nodes(folder, built)
            paraview.write_grid(folder, "mesh.vtu", nodes, {})
            marks = read_marks(job, built.mesh, "ranges" if job.scenario.ranges else "packs")
            with folder.writing("mesh.png") as path:
                draw_mesh(mesh, path, job.scenario.units, marks)
            results.update(area=mesh.area, nodes=len(nodes), quality=quality(mesh), mesh=mesh.facts)
            results.update(edges=list(mesh.edges), subregions=list(mesh.subregions))

        job.write(write)
        return job.conclude(results)
