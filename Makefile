PYTHON ?= python3
BIN := .venv/bin

# Tests and demos reach loopback only.
export AWS_EC2_METADATA_DISABLED := true
export AWS_ACCESS_KEY_ID := fake
export AWS_SECRET_ACCESS_KEY := fake

.PHONY: install demo test test-slow lint soak bench reproduce image-test clean

install: .venv/installed

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "finishthem needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@

demo: install
	@$(BIN)/finishthem demo

# Tests start many processes, which should not each compile the source, and wait on them.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 3 --dist worksteal

test: install
	$(PYTEST) -m "not slow"

test-slow: install
	$(PYTEST) -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(BIN)/lint-imports

soak: install
	$(BIN)/python -m tests.soak 2000
	$(BIN)/python -m tests.soak 1000 0 prolific

.venv/bench-installed: .venv/installed
	$(BIN)/pip install --quiet --editable '.[bench]'
	@touch $@

bench: .venv/bench-installed
	$(BIN)/python -m benchmarks.speed

reproduce: .venv/bench-installed
	$(BIN)/python -m benchmarks.reproduce

# Not in CI: it needs root, buildah and mmdebstrap, and takes minutes.
image-test: install
	deploy/try-image

clean:
	rm -rf .venv build dist .mypy_cache .ruff_cache .pytest_cache .hypothesis .import_linter_cache
