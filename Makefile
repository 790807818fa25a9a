BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
RANKS ?= 2
LOWEST := $(CURDIR)/.venv-lowest
INTO_LOWEST := $(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)
LOCK := uv pip compile --quiet --generate-hashes --no-header --no-annotate \
	--python-version 3.12 --python-platform x86_64-manylinux_2_34
BESIDE_RUN := -c requirements/run.txt \
	$$(sed -n 's/^\([a-z0-9-]*\)==.*/--no-emit-package \1/p' requirements/run.txt)

.PHONY: demo setup test test-slow test-lowest lint bench lock

demo: setup
	timeout 900 $(BIN)/mpirun -n $(RANKS) $(BIN)/python demos/hexagons.py

setup:
	@requirements/install.sh

test: setup
	$(BIN)/pytest -n 2 --dist worksteal

test-slow: setup
	$(BIN)/pytest -m slow --timeout 3600

# Only with Python 3.12 are these the bounds themselves: later ones lack some of the old wheels.
test-lowest: setup
	$(BIN)/python -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(INTO_LOWEST) --resolution lowest-direct --only-binary :all: --group light --group stack
	$(INTO_LOWEST) -r requirements/dev.txt
	$(INTO_LOWEST) --no-deps --editable .
	PATH="$(LOWEST)/bin:$$PATH" $(LOWEST)/bin/pytest -n 2 --dist worksteal $(TESTS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/python benchmarks/run.py $(ROWS)

# Pin anew after a change to the dependencies. It needs uv.
lock:
	$(LOCK) --group light --group stack -o requirements/run.txt
	printf 'hatchling\neditables\n' | $(LOCK) - $(BESIDE_RUN) -o requirements/build.txt
	$(LOCK) pyproject.toml --extra dev $(BESIDE_RUN) -c requirements/build.txt \
		-o requirements/dev.txt
