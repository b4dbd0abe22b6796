# Targets run in the active environment if it has DOLFINx, and otherwise in .venv, which they make.
# `make setup PYTHON=/path/to/python` chooses the interpreter for a new .venv.
RUN = bash scripts/in-environment.sh
# Each worker keeps to its own files, so the two seldom compile the same form or make the same launch.
PYTEST = $(RUN) test python -m pytest -n 2 --dist worksteal

.PHONY: demo setup lint quick test docs bench
.NOTPARALLEL:

demo:
	@$(RUN) base mpirun -n 2 leeward run demos/cases/skew_step.toml --out out/demo

setup:
	@$(RUN) test true

lint:
	@$(RUN) test ruff check .
	@$(RUN) test ruff format --check .
	@$(RUN) test mypy

quick: lint
	@$(PYTEST) --quick

test: lint
	@$(PYTEST)

docs:
	@$(RUN) docs mkdocs build --strict

bench:
	@$(RUN) base python bench/run.py
