PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint oldest

demo: $(READY)
	$(BIN)/freelie demo

test: $(READY)
	$(BIN)/pytest -q -n auto --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Every lower bound in pyproject.toml, pinned. These versions have wheels for Python 3.11.
oldest:
	$(PYTHON) -m venv --clear build/oldest
	build/oldest/bin/python -m pip install --quiet --editable ".[fast,plot,cluster]" \
		pytest pytest-xdist hypothesis \
		$$(grep -oE '"[a-z-]+>=[0-9.]+"' pyproject.toml | grep -v setuptools | tr -d '"' | sed 's/>=/==/')
	build/oldest/bin/pytest -q -n auto --dist worksteal

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[fast,plot,cluster,dev]"
	touch $@
