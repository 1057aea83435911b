PYTHON ?= python3
BIN := .venv/bin
MRASH := $(BIN)/mrash
DEMO := build/demo
DEMO_ENVIRONMENT := .venv/.demo
# In variables, because $(call) would split them at the commas.
TEST_EXTRAS := all,test,lint
LOWEST_EXTRAS := all,test
PANDAS_PLINK_EXTRAS := pandas-plink,test

.PHONY: demo test lint test-lowest test-pandas-plink test-workflows docs bench paper

# $(call install,FOLDER,WHAT) makes a virtual environment if need be, and installs into it.
define install
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mrash needs Python 3.11 or newer: set PYTHON.")'
	test -x $(1)/bin/pip || $(PYTHON) -m venv $(1)
	$(1)/bin/pip install --quiet --disable-pip-version-check $(2)
	@$(1)/bin/python -m compileall -q mrash_cli
	@touch $@
endef

.venv/.demo: pyproject.toml
	$(call install,.venv,--editable ".[plot]")

.venv/.test: pyproject.toml
	$(call install,.venv,--editable ".[$(TEST_EXTRAS)]" mpich)

.venv-pandas-plink/.ready: pyproject.toml
	$(call install,.venv-pandas-plink,--editable ".[$(PANDAS_PLINK_EXTRAS)]")

.venv-lowest/.ready: pyproject.toml tests/lowest_versions.py
	mkdir -p .venv-lowest
	$(PYTHON) tests/lowest_versions.py > .venv-lowest/constraints.txt
	$(call install,.venv-lowest,--constraint .venv-lowest/constraints.txt --editable ".[$(LOWEST_EXTRAS)]" mpich)

.venv-workflows/.ready: tests/workflow_env/requirements.txt
	$(call install,.venv-workflows,--requirement $<)

demo: $(DEMO_ENVIRONMENT)
	$(MRASH) simulate --samples 2000 --variants 5000 --causal 50 --out $(DEMO)/cohort --quiet
	$(MRASH) fit --bfile $(DEMO)/cohort --pheno $(DEMO)/cohort.pheno --keep $(DEMO)/cohort.train --out $(DEMO)/y
	$(MRASH) predict --bfile $(DEMO)/cohort --keep $(DEMO)/cohort.test --model $(DEMO)/y --out $(DEMO)/y --quiet
	$(MRASH) report --model $(DEMO)/y --pheno $(DEMO)/cohort.pheno --plots png --out $(DEMO)/y --quiet
	$(MRASH) evaluate --pred $(DEMO)/y --pheno $(DEMO)/cohort.pheno --out $(DEMO)/y
	@echo "That is the held-out accuracy; genes explain half of this trait. Report: $(DEMO)/y.report.html"

test: .venv/.test
	$(BIN)/pytest --quiet --numprocesses 2

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The demo, the readers and the flags, with the oldest release of each library that is allowed.
test-lowest: .venv-lowest/.ready
	$(MAKE) demo BIN=.venv-lowest/bin DEMO=build/demo-lowest DEMO_ENVIRONMENT=
	.venv-lowest/bin/pytest --quiet --numprocesses 2 tests/io tests/cli tests/commands/test_genotype_formats.py

test-pandas-plink: .venv-pandas-plink/.ready
	.venv-pandas-plink/bin/pytest --quiet --override-ini addopts= tests/pandas_plink_env

test-workflows: .venv/.demo .venv-workflows/.ready
	PATH="$(CURDIR)/.venv-workflows/bin:$(CURDIR)/$(BIN):$$PATH" pytest --quiet --override-ini addopts= --confcutdir tests/workflow_env tests/workflow_env

# Reruns the README's demo and the tutorial, and refreshes their output and pictures.
docs: .venv/.demo
	$(BIN)/python tests/refresh_docs.py

# These use the environment of "make test", and whichever peers are on PATH.
# "make bench" also unpacks release 1.0.0 from the repository's history, into build/bench.
bench paper:
	@test -f .venv/.test || { echo "Run 'make test' first: it sets up the environment."; exit 2; }
	PYTHONPATH=tests $(BIN)/python -m benchmarks.$@ $(ARGS)
	$(if $(filter paper,$@),$(BIN)/python tests/refresh_docs.py --tables-only)
