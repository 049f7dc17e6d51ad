# Every target sets up what it needs in .venv. `make help` lists them.
PYTHON ?= python3
VENV ?= .venv
export PATH := $(abspath $(VENV))/bin:$(PATH)
export PIP_DISABLE_PIP_VERSION_CHECK := 1

BUILD_TOOLS = meson-python ninja cython scipy
EDITABLE = pip install --quiet --no-build-isolation -Cbuild-dir=build/dev --editable

.PHONY: help dev demo test lint bench bench-quick wheel test-wheel test-oldest sanitize clean

help:  ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 14

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	pip install --quiet $(BUILD_TOOLS)
	$(EDITABLE) '.[sklearn]'
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(EDITABLE) '.[dev]'
	touch $@

$(VENV)/.bench: $(VENV)/.base
	$(EDITABLE) '.[bench]'
	@# A peer that does not install is reported as absent.
	-pip install --quiet --no-deps python-glmnet
	-$(PYTHON) -m venv .venv-adelie && .venv-adelie/bin/pip install --quiet adelie 'numpy<2' psutil
	touch $@

dev: $(VENV)/.dev  ## an editable build, which recompiles on import

demo: $(VENV)/.base  ## fit three models to the digits data
	python examples/demo.py

test: $(VENV)/.dev  ## run the tests
	pytest $(ARGS)

lint: $(VENV)/.dev  ## ruff, cython-lint and mypy
	ruff check .
	ruff format --check .
	cython-lint $$(git ls-files '*.pyx' '*.pxd' '*.pxi')
	mypy

bench: $(VENV)/.bench  ## all benchmarks; rewrites the tables and plots in docs/
	python -m bench --docs $(ARGS)

bench-quick: $(VENV)/.bench  ## smaller problems, one run each
	python -m bench --quick $(ARGS)

wheel: $(VENV)/.dev  ## an sdist in dist/, and a repaired wheel made from it in wheelhouse/
	rm -rf dist wheelhouse
	python -m build
	auditwheel repair --wheel-dir wheelhouse dist/*.whl

test-wheel: wheel  ## check the wheel, a git install and the embedding examples in clean environments
	pytest tests/install $(ARGS)

sanitize: $(VENV)/.dev  ## run the tests with bounds checks and AddressSanitizer
	rm -rf build/sanitized
	pip install --quiet --no-build-isolation --no-deps --target build/sanitized . \
		-Csetup-args=-Dboundscheck=true -Csetup-args=-Db_sanitize=address \
		-Csetup-args=-Db_lundef=false -Csetup-args=-Ddebug=true
	PYTHONPATH=build/sanitized NYSADMM_EXPECT=build/sanitized PYTHONMALLOC=malloc \
		LD_PRELOAD="$$(cc -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 pytest $(ARGS)

clean:  ## remove environments and builds
	rm -rf $(VENV) .venv-adelie build dist wheelhouse
