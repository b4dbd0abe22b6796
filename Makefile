# Targets run in the active environment if it has DOLFINx, and otherwise in VENV, which they make:
# from conda-forge if there is micromamba, mamba or conda, and else from the DOLFINx wheel.
# `make demo STACK=wheel` or `STACK=conda` chooses. With the wheel, `PYTHON=/path/to/python` names the interpreter.
STACK =
VENV = .venv
RUN = STACK="$(STACK)" VENV="$(VENV)" bash scripts/in-environment.sh
# Each worker keeps to its own files, so the two seldom compile the same form or make the same launch.
PYTEST = $(RUN) test python -m pytest -n 2 --dist worksteal

.PHONY: demo setup lint quick test verify docs bench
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

verify:
	@$(RUN) base leeward verify

docs:
	@$(RUN) docs mkdocs build --strict

bench:
	@$(RUN) base python bench/run.py
