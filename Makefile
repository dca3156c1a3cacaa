PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: run test lint docs

run: $(READY)
	@$(BIN)/python experiments/train.py $(ARGS)

# One thread for each test process: two processes that both use every core crawl.
test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/sphinx-build -q -W --keep-going -E docs build/site

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	touch $@
