BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
RANKS ?= 2
LOCK := uv pip compile --quiet --generate-hashes --no-header --no-annotate \
	--python-version 3.12 --python-platform x86_64-manylinux_2_34
BESIDE_RUN := -c requirements/run.txt \
	$$(sed -n 's/^\([a-z0-9-]*\)==.*/--no-emit-package \1/p' requirements/run.txt)

.PHONY: demo setup test test-slow lint bench lock

demo: setup
	timeout 900 $(BIN)/mpirun -n $(RANKS) $(BIN)/python demos/hexagons.py

setup:
	@requirements/install.sh

test: setup
	$(BIN)/pytest -n 2 --dist worksteal

test-slow: setup
	$(BIN)/pytest -m slow --timeout 3600

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/python benchmarks/run.py $(ROWS)

# Pin anew after a change to the dependencies. It needs uv.
lock:
	$(LOCK) pyproject.toml -o requirements/run.txt
	printf 'hatchling\neditables\n' | $(LOCK) - $(BESIDE_RUN) -o requirements/build.txt
	$(LOCK) pyproject.toml --extra dev $(BESIDE_RUN) -c requirements/build.txt \
		-o requirements/dev.txt
