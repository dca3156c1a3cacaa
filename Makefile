PYTHON ?= python3
# Where to get torch, such as the CPU-only index on https://pytorch.org/get-started/locally/.
TORCH_INDEX ?=
BIN := .venv/bin
# Compiling every module takes longer than the installation, and most are never imported. Python
# keeps the bytecode of those that are, unless this is set, which doubles the time of every command.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/pip install --no-compile -c constraints.txt
RUNNABLE := .venv/.runnable
COMPILED := .venv/.compiled
READY := .venv/.ready

# One thread for each test process: two processes that both use every core crawl. The files are
# dealt out in the order that tests/conftest.py gives them.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: run test quick lint docs

run: $(COMPILED)
	@$(BIN)/python experiments/train.py $(ARGS)

test: $(READY)
	$(PYTEST)

quick: $(READY)
	$(PYTEST) -m "not slow"

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/sphinx-build -q -W --keep-going -E docs build/site

# pip reports on standard error, so that standard output holds only the result.
$(RUNNABLE): pyproject.toml constraints.txt
	@echo "Installing lpctorch, torch and its other dependencies into .venv." >&2
	@$(PYTHON) -m venv .venv
ifneq ($(TORCH_INDEX),)
	@$(INSTALL) --no-deps --index-url "$(TORCH_INDEX)" torch >&2
else ifeq ($(shell uname -s),Linux)
	@echo "On Linux, torch usually brings about 3 GB of CUDA libraries, which the command line" >&2
	@echo "does not use. To avoid them, press Ctrl-C and see TORCH_INDEX in README.md." >&2
endif
	@$(INSTALL) -e . >&2
	@touch $@

# Only a cache of bytecode, so it may fail, as it can while pip adds the tools beside it.
$(COMPILED): $(RUNNABLE)
	-@$(BIN)/python -c "from lpctorch.cli import analyze, fit, lightning, sweep, transform"
	@touch $@

$(READY): $(RUNNABLE)
	@echo "Adding the tools for tests, linting and documentation to .venv." >&2
	@$(INSTALL) -e ".[dev]" >&2
	@touch $@
