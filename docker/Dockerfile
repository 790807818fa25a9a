# From the top of the repository:
#   docker build -t fem-territory -f docker/Dockerfile .
#   mkdir -p results
#   docker run --rm --user "$(id -u):$(id -g)" -v "$PWD/results:/work/results" fem-territory
FROM --platform=linux/amd64 debian:trixie-20250908-slim@sha256:c2880112cc5c61e1200c26f106e4123627b49726375eb5846313da9cca117337

# The compiler stays in the image: weak forms and the kernel are built for the host's processor.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv \
        libgl1 libglu1-mesa libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1 libosmesa6 \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/venv/bin:$PATH
COPY requirements /opt/source/requirements
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir --require-hashes --no-deps \
        -r /opt/source/requirements/run.txt -r /opt/source/requirements/build.txt

COPY pyproject.toml README.md LICENSE /opt/source/
COPY meshes /opt/source/meshes
COPY fem_territory /opt/source/fem_territory
RUN pip install --no-cache-dir --no-deps --no-build-isolation /opt/source

WORKDIR /work
COPY demos /work/demos
COPY meshes /work/meshes
RUN useradd --create-home --uid 1000 wolf && mkdir /work/results && chown wolf /work /work/results

# Caches go where any --user can write.
ENV XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/cache/matplotlib NUMBA_CACHE_DIR=/tmp/cache/numba
ENV VTK_DEFAULT_OPENGL_WINDOW=vtkOSOpenGLRenderWindow
USER wolf
VOLUME /work/results
CMD ["mpirun", "-n", "8", "python", "demos/hexagons.py"]
