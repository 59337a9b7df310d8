PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

ATLASES = fitzhugh-nagumo gierer-meinhardt brusselator schnakenberg swift-hohenberg $(SMALLER)
SMALLER = lengyel-epstein klausmeier random-field
READY = jaxcil/_atlas/data

.PHONY: demo atlases test test-oldest lint

demo: $(VENV)/installed
	$(BIN)/jaxcil demo

# Makes those of the ready atlases that are missing. If it is stopped, it goes on from the cache.
atlases: $(ATLASES:%=$(READY)/%.nc)
	$(BIN)/python -c 'from jaxcil._evidence import classifier; classifier.make_ready()'

$(READY)/%.nc: | $(VENV)/installed
	$(BIN)/jaxcil train $* --simulations $(if $(filter $*,$(SMALLER)),8192,16384) --out $@

# The brief tests have a run of their own, since XLA's flags hold for a whole process.
test: $(VENV)/installed-test
	$(BIN)/pytest -n 2 --dist worksteal -m brief
	$(BIN)/pytest -n 2 --dist loadfile -m "not brief"

test-oldest:
	$(PYTHON) -m venv --clear $(VENV)-oldest
	$(VENV)-oldest/bin/pip install --quiet --editable '.[test]' \
		$$(sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml)
	$(VENV)-oldest/bin/pytest -n 2 --dist loadfile

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxcil needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-test: $(VENV)/installed
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@
