# Every target sets up what it needs in .venv. PYTHON may name any Python 3.11 or later.
PYTHON ?= python3
VENV := .venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
# Packages are installed uncompiled, which is quicker. Those that are used must then be cached.
unexport PYTHONDONTWRITEBYTECODE
RUN := $(VENV)/bin/python -m
INSTALL := $(RUN) pip install --quiet --disable-pip-version-check --no-compile
SOURCES := pyproject.toml meson.build meson.options \
	$(shell find src python -type f -not -path '*/__pycache__/*')
# The commit of the last release, against which the benchmarks time this code.
BASELINE := 0254604
PYTEST := OPENBLAS_NUM_THREADS=1 $(RUN) pytest --numprocesses auto --maxprocesses 8 --dist worksteal

.PHONY: demo test test-checked lint docs bench package clean
# Two installs at once would damage the environment.
.NOTPARALLEL:

demo: $(VENV)/installed
	@$(VENV)/bin/basketppmx demo --report demo.html

test: $(VENV)/with-extras
	$(PYTEST)

# The same suite, on a second build that checks every index. TESTS may select a part of it.
test-checked: $(VENV)/with-extras build/checked/installed
	PYTHONPATH="$(CURDIR)/build/checked/site" $(PYTEST) --bounds-checked $(TESTS)

lint: $(VENV)/with-extras
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(VENV)/bin/cython-lint $(shell find src python -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi')
	$(RUN) mypy

# Always from scratch, since Sphinx does not repeat the warnings of a page that it has cached.
docs: $(VENV)/installed $(VENV)/docs-tools
	rm -rf build/site build/doctrees
	$(RUN) sphinx --quiet --fail-on-warning --doctree-dir build/doctrees docs build/site
	$(VENV)/bin/python tests/built_site.py build/site
	@echo "Open file://$(CURDIR)/build/site/index.html"

bench: $(VENV)/with-extras build/baseline/$(BASELINE)
	OPENBLAS_NUM_THREADS=1 $(RUN) pytest benchmarks --quiet --benchmark-columns=min,median,rounds $(TESTS)

# Installs the last commit in each way that a user might, outside this folder, and tries it.
package:
	PYTHON=$(PYTHON) .ci/package

clean:
	rm -rf $(VENV) build

# The build tools live in the environment, so that a second build compiles only what changed.
# They then also build any dependency that has no wheel, as one of lifelines' has none.
$(VENV)/tools:
	@echo "Setting up $(VENV) and compiling. The first time takes a minute or two." >&2
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) 'pip>=23.1' 'meson-python>=0.18' 'cython>=3.1' 'numpy>=2.0' ninja 'setuptools>=70.1'
	@touch $@

$(VENV)/installed: $(VENV)/tools $(SOURCES)
	$(INSTALL) --no-build-isolation --config-settings build-dir=build/release .
	@touch $@

$(VENV)/with-extras: $(VENV)/tools $(SOURCES)
	$(INSTALL) --no-build-isolation --config-settings build-dir=build/release '.[test,lint]'
	@touch $@ $(VENV)/installed

# What the extra `docs` lists, without installing the package again.
LIST_DOCS_EXTRA := import sys, tomllib; \
	print(*tomllib.load(sys.stdin.buffer)["project"]["optional-dependencies"]["docs"], sep="\n")
$(VENV)/docs-tools: $(VENV)/tools pyproject.toml
	@$(VENV)/bin/python -c '$(LIST_DOCS_EXTRA)' <pyproject.toml >$@.txt
	$(INSTALL) --requirement $@.txt
	@touch $@

build/checked/installed: $(VENV)/tools $(SOURCES)
	$(INSTALL) --no-build-isolation --no-deps --upgrade --target build/checked/site \
		--config-settings build-dir=build/checked/meson \
		--config-settings setup-args=-Dboundscheck=true \
		--config-settings setup-args=-Doptimization=1 .
	@touch $@

# The target is named after the commit, so that a build of another one is replaced.
build/baseline/$(BASELINE): | $(VENV)/with-extras
	rm -rf build/baseline build/baseline-source && mkdir -p build/baseline-source
	git archive $(BASELINE) | tar -x -C build/baseline-source
	$(INSTALL) --no-build-isolation --no-deps --target build/baseline build/baseline-source/
	@touch $@
