BIN := .venv/bin

.PHONY: demo quick test lint benchmarks reference

demo: .venv/.has-base
	$(BIN)/ulamgraph compare --K 7 --K 13.28
	$(BIN)/ulamgraph view --K 7 --out page.html
	@echo "The figure is $${ULAMGRAPH_STORE:-ulamgraph-data}/compare.png. To explore K = 7, open page.html in a browser."

# The layers, the solvers' and counters' oracles, and the commands: about a minute from cold.
QUICK := tests/test_layers.py tests/test_docstrings.py tests/cli/test_wording.py tests/kernels \
	tests/gt/test_format.py tests/partitions/test_grid.py tests/estimators/cat tests/estimators/data \
	tests/analysis/structure tests/analysis/test_questions.py tests/systems/user/test_subclasses.py

quick: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/python -m pytest -q --numprocesses 2 --dist worksteal $(QUICK)

test: .venv/.has-dev
	$(BIN)/python -m compileall -q ulamgraph cli migrations
	$(BIN)/python -m pytest -q --numprocesses 2 --dist worksteal

lint: .venv/.has-dev .venv/.has-biome
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy ulamgraph cli migrations
	.venv/biome/node_modules/.bin/biome check --error-on-warnings

benchmarks: .venv/.has-benchmarks
	$(BIN)/python -m benchmarks

reference: .venv/.has-base
	$(BIN)/python scripts/cli_reference.py > docs/cli.md
	$(BIN)/python scripts/python_reference.py > docs/api.md

.venv/.has-biome: scripts/setup.sh | .venv/.has-base
	@sh scripts/setup.sh biome
	@touch $@

.venv/.has-%: pyproject.toml scripts/setup.sh
	@sh scripts/setup.sh $*
	@touch $@ .venv/.has-base
