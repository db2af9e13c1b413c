PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# uv is several times faster, but only pip reads a site's pip.conf.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --no-deps $(1) \
	|| $(PIP) --no-deps $(1)
PIN := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
LOWEST := $(BIN)/uv pip install --quiet --python build/lowest/bin/python
SITE := import site; print(site.getsitepackages()[0])

.PHONY: quick results setup test test-cluster test-sevennet test-lowest lint format pins

quick: .venv/.runtime
	@$(BIN)/saddlebench run --preset quick --cores $(CORES)

# The reports of the committed runs, and the manual's figures and tables. It runs no search.
results: .venv/.runtime
	for table in results/reference/*/runs.csv; do folder=$$(dirname $$table); \
		$(BIN)/saddlebench report $$folder $(REPORT_ARGS) \
			--out results/reports/$$(basename $$folder) || exit; done
	cp results/reports/hf/figures/calls.png results/reports/hf/figures/price.png docs/
	$(BIN)/python docs/fill_tables.py
	@echo "Open results/reports/hf/report.html"

setup: .venv/.dev

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile -ra $(PYTEST_ARGS)

# The quick benchmark from a fresh clone, under conda and with brms, on a one-node SLURM.
test-cluster: .venv/.dev
	$(BIN)/python tests/one_node_slurm.py .ci/conda --profile slurm --slurm-status-command squeue \
		--slurm-init-seconds-before-status-checks 5 --seconds-between-status-checks 5

# In an environment of its own on top of .venv, so that no other test meets PyTorch.
test-sevennet: .venv/.dev
	$(BIN)/python -m venv build/sevennet
	echo "import site; site.addsitedir('$$($(BIN)/python -c '$(SITE)')')" \
		> "$$(build/sevennet/bin/python -c '$(SITE)')/project.pth"
	build/sevennet/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		-r envs/requirements-sevennet.txt
	build/sevennet/bin/python -c 'import sevenn'
	build/sevennet/bin/python -m pytest tests/methods/test_large.py -k sevennet

# Each dependency at the lowest version that pyproject.toml allows, and the tools as pinned.
test-lowest: build/lowest/.done
	PATH="$(CURDIR)/build/lowest/bin:$$PATH" pytest -ra $(PYTEST_ARGS)

build/lowest/.done: pyproject.toml | .venv/.dev
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python build/lowest
	$(LOWEST) --resolution lowest-direct -r pyproject.toml --extra geometric --extra gfnff
	$(LOWEST) --no-deps -e .
	$(LOWEST) $$(grep -E '^(build|hypothesis|pytest|pytest-xdist|selenium|setuptools|uv)==' \
		envs/requirements-dev.txt | cut -d' ' -f1)
	@touch $@

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@# import-linter needs analysis/ inside the package, where an installation has it.
	@rm -rf build/layers && mkdir -p build/layers && cp -r src/saddlebench build/layers/ \
		&& cp -r analysis build/layers/saddlebench/
	cd build/layers && ../../$(BIN)/lint-imports --no-cache --no-logo ../../pyproject.toml
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

format: .venv/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/snakefmt Snakefile workflow

# After a change to the dependencies in pyproject.toml. Versions that still fit are kept.
pins: .venv/.dev
	$(PIN) pyproject.toml -o envs/requirements.txt
	$(PIN) pyproject.toml --extra geometric --extra gfnff --extra dev -c envs/requirements.txt -o envs/requirements-dev.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("saddlebench needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv --clear .venv || { rm -rf .venv; exit 1; }

.venv/.runtime: envs/requirements.txt pyproject.toml | $(BIN)/python
	$(PIP) uv -c envs/requirements-dev.txt
	$(call install,-r envs/requirements.txt -e .)
	$(BIN)/python -m compileall -q src analysis
	@touch $@

.venv/.dev: envs/requirements-dev.txt .venv/.runtime
	$(call install,-r envs/requirements-dev.txt)
	@touch $@
