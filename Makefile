PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
FLOORS := build/floors
PYTEST := pytest -q --numprocesses=auto --maxprocesses=4 --dist=loadfile
HAVE_R := Rscript -e 'for (name in c("reticulate", "jsonlite", "testthat")) find.package(name)' >/dev/null 2>&1
R_ENV = RETICULATE_PYTHON="$(abspath $(BIN))/python" R_LIBS="$(CURDIR)/build/r:$$R_LIBS"

.PHONY: example test test-floors test-r check-r lint clean

example: $(VENV)/installed
	rm -rf build/dipper
	$(BIN)/cmr example dipper build/dipper
	$(BIN)/cmr fit build/dipper/dipper.yaml -o build/dipper/results

test: $(VENV)/installed
	$(BIN)/$(PYTEST)
	@if [ "$(REQUIRE_R)" = yes ] || $(HAVE_R); then $(MAKE) test-r; \
	else echo "The R tests were skipped: they need R with reticulate, jsonlite and testthat."; fi

test-floors: $(FLOORS)/installed
	$(FLOORS)/bin/$(PYTEST)

test-r: $(VENV)/installed
	mkdir -p build/r
	R CMD INSTALL --no-docs --library=build/r rbridge
	cd rbridge/tests && $(R_ENV) CMRCORE_CHECKOUT="$(CURDIR)" Rscript testthat.R

check-r: $(VENV)/installed
	$(R_ENV) rbridge/check.sh build/r-check

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q cmrcore formats cli
	touch $@

$(FLOORS)/installed: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python .ci/floors.py > $(FLOORS)/constraints.txt
	$(FLOORS)/bin/pip install --quiet --constraint $(FLOORS)/constraints.txt --editable '.[test]'
	touch $@

clean:
	rm -rf $(VENV) build
