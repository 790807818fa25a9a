"""The process behind `offscreen`: it writes the images of fields on a mesh to stdout.

Its argument is the descriptor of a file, which holds them once stdin is closed.
"""

import os
import sys

import numpy as np


def main() -> None:
    # VTK and graphics drivers print on stdout, where they would spoil the images.
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    import pyvista

    plotter = pyvista.Plotter(off_screen=True, lighting="none")
    sys.stdin.read()
    job = np.load(os.fdopen(int(sys.argv[1]), "rb"))
    columns, rows = job["size"].tolist()
    surface = pyvista.PolyData.from_regular_faces(job["points"], job["cells"])
    plotter.window_size = [columns, rows]
    plotter.disable_anti_aliasing()
    plotter.set_background("white")
    plotter.enable_parallel_projection()
    images = []
    for field, colours in zip(job["fields"], job["colours"].tolist(), strict=True):
        surface.point_data["density"] = field
        plotter.add_mesh(
            surface,
            name="region",
            scalars="density",
            cmap=colours,
            clim=(0, 1),
            lighting=False,
            show_scalar_bar=False,
            render=False,
        )
        middle = (columns / 2, -rows / 2)
        plotter.camera_position = [(*middle, 100), (*middle, 0), (0, 1, 0)]
        plotter.camera.parallel_scale = rows / 2
        plotter.camera.clipping_range = (50, 150)
        plotter.render()
        images.append(plotter.screenshot(transparent_background=True, return_img=True))
    channel.write(np.stack(images).astype(np.uint8).tobytes())
    channel.close()


if __name__ == "__main__":
    main()
    os._exit(0)  # Taking VTK down in order is slow, and some drivers crash in it.
