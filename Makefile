BIN := .venv/bin

.PHONY: demo test lint benchmarks reference

demo: .venv/.has-base
	$(BIN)/ulamgraph compare --K 7 --K 13.28

test: .venv/.has-dev
	$(BIN)/python -m compileall -q ulamgraph cli migrations
	$(BIN)/python -m pytest -q --numprocesses 2 --dist worksteal

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy ulamgraph cli migrations

benchmarks: .venv/.has-benchmarks
	$(BIN)/python -m benchmarks

reference: .venv/.has-base
	$(BIN)/python scripts/cli_reference.py > docs/cli.md

.venv/.has-%: pyproject.toml scripts/setup.sh
	@sh scripts/setup.sh $*
	@touch $@ .venv/.has-base
