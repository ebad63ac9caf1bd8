PYTHON ?= python3
BIN := .venv/bin
# The tests start many processes, and each would compile every module that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-cpu test-cuda test-long test-nulls test-versions test-arm test-r lint coverage docs bench bench-cuda bench-billion bench-cells

demo: .venv/.product
	$(BIN)/gpudep demo

test: lint docs test-cpu test-cuda

test-cpu: .venv/.development
	tools/need chromium:chromium chromedriver:chromium-driver
	$(BIN)/pytest -n auto --dist worksteal -m "not long"

test-cuda: .venv/.development
	tools/need g++:g++
	$(BIN)/pytest -n auto --dist worksteal -m "not long" tests/cuda

test-long: .venv/.development
	tools/need g++:g++
	$(BIN)/pytest -n auto --dist worksteal -m long
	$(BIN)/pytest -n auto --dist worksteal -m long tests/cuda

test-nulls: .venv/.development
	$(BIN)/python -m bench.nulls

test-versions:
	tools/versions

# Debian's reticulate is too old for NumPy 2, so this one needs micromamba.
test-r: .venv/.product
	[ -d build/reticulate ] || micromamba create --quiet --yes --prefix $(CURDIR)/build/reticulate \
		--channel conda-forge 'r-reticulate>=1.40'
	mkdir -p build/r
	sed -n '/^```r$$/,/^```$$/p' docs/r.md | grep -v '^```' > build/r/page.R
	cd build/r && RETICULATE_PYTHON=$(CURDIR)/$(BIN)/python ../reticulate/bin/Rscript page.R

test-arm: | $(BIN)/python
	tools/arm $(BIN)/python

docs: .venv/.development
	$(BIN)/mkdocs build --strict --quiet --site-dir build/site

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

coverage: .venv/.development
	tools/need chromium:chromium chromedriver:chromium-driver
	$(BIN)/pytest -p pytest_cov --cov --cov-report=term --cov-report=html:build/coverage \
		-n auto --dist worksteal -m "not long"

bench: .venv/.development
	tools/need Rscript:r-base-core /usr/lib/R/site-library/minerva:r-cran-minerva
	$(BIN)/pip install --quiet --editable '.[bench]'
	! command -v micromamba >/dev/null || [ -d build/minepy ] || \
		micromamba create --quiet --yes --prefix $(CURDIR)/build/minepy --channel conda-forge minepy
	$(BIN)/pytest bench --benchmark-quiet

bench-cuda: .venv/.development
	tools/need g++:g++
	$(BIN)/python -m bench.cuda

bench-billion: .venv/.development
	$(BIN)/python -m bench.billion

bench-cells: .venv/.development
	$(BIN)/python -m bench.cells

$(BIN)/python:
	$(PYTHON) -m venv .venv || { rm -rf .venv; tools/need :python3-venv && $(PYTHON) -m venv .venv; }

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.development: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@ .venv/.product
