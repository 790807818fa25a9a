# Untested. For macOS, ARM and clusters, where the DOLFINx wheel does not install.
#
#   conda env create -f requirements/environment.yml
#   conda activate fem-territory
#   pip install --no-deps .
name: fem-territory
channels: [conda-forge]
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - slepc4py
  - mpich
  - c-compiler
  - python-gmsh>=4.13
  - jinja2>=3.1
  - matplotlib-base>=3.10
  - numba>=0.61
  - numpy>=2.0.1
  - pillow>=11
  - pip
  - pydantic>=2.9
  - pyogrio>=0.12
  - pyproj>=3.7
  - pyvista>=0.45
  - rasterio>=1.5
  - scipy>=1.14
  - shapely>=2.1
  - threadpoolctl>=3.5
  - tqdm>=4.66
