PYTHON ?= python3
BIN = .venv/bin
BENCHMARKS = subflows trips roads fleets queues terms drivers calibration simulation siting building country release \
	reading explorer study startup

.PHONY: report lab test test-slow figures docs lint bench

report: .venv/with-test  ## reproduce the paper into reports/
	$(BIN)/evlab reproduce --out reports

lab: .venv/with-geo  ## open JupyterLab in workbench/
	$(BIN)/evlab lab workbench

test: .venv/with-test  ## all but the slow tests
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: .venv/with-test
	$(BIN)/pytest -n 2 --dist loadfile -m slow

figures: .venv/with-test  ## refresh figures/
	$(BIN)/evlab reproduce --out reports --figures figures

docs: .venv/with-docs  ## write the reference into build/reference/
	$(BIN)/python docs/reference.py build/reference

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/with-bench
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

# One stamp for each extra of pyproject.toml.
.venv/with-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
