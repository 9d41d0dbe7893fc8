# Each target that needs the virtual environment makes and fills it. docs/development.md has more.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/pytest $(PYTEST_FLAGS)
CASES ?= 1000000
MAJORS ?= 14 15 16 17
TARGET ?= all
SECONDS ?= 900
LOWEST = build/lowest
SANITIZERS = -fsanitize=address,undefined -fno-sanitize-recover=all
SANITIZED_TESTS ?= tests/native tests/extension/search tests/extension/planner \
	tests/extension/access tests/bindings/test_sky_index.py \
	tests/extension/executor tests/extension/compat/test_search_skyserver.py \
	tests/extension/functions/test_every_function.py tests/extension/functions/test_mesh_sql.py \
	tests/extension/functions/test_cover_sql.py tests/bindings/test_trixels.py tests/formats/test_stcs.py
C_FILES = $(shell find htmcore/native extension tests -name '*.[ch]')

.PHONY: help demo build test test-slow test-algebra test-majors test-sanitized test-packaging \
	test-lowest lint format fuzz bench docs clean deb test-deb all install
.NOTPARALLEL:
.DELETE_ON_ERROR:

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1:/p' Makefile | awk -F: '{printf "%-16s %s\n", $$1, $$2}'

demo: $(VENV)/.has-demo build ## Load Hipparcos and OpenNGC into the embedded server and search them
	@$(BIN)/htmcore demo

build: $(VENV)/.has-demo ## Compile what has changed
	@$(BIN)/python setup.py --quiet build_ext --inplace

test: $(VENV)/.has-test build ## Run the tests, less the slow ones
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/.has-test build ## Run the slow tests
	$(PYTEST) -m 'slow and not packaging'

test-majors: $(VENV)/.has-test build ## Run the database tests on each PostgreSQL of MAJORS
	set -e; for major in $(MAJORS); do \
		HTMCORE_TEST_POSTGRES=$$major $(PYTEST) -m 'postgres and (not slow or every_major)'; \
	done

test-algebra: $(VENV)/.has-test build ## Check the algebra's laws on CASES degenerate pairs of shapes
	PYTHONPATH=tests/support:tests/native/region $(BIN)/python -m algebra_laws $(CASES)

# Python and the server load the instrumented modules, so ASan's own library must come first.
# It needs the C++ library beside it, for the exceptions of matplotlib, which the peers import.
# The assertions of PostgreSQL's headers catch what ASan cannot see within the server's allocator.
test-sanitized: $(VENV)/.has-test ## Run the tests of SANITIZED_TESTS under ASan and UBSan
	CFLAGS='$(SANITIZERS) -DUSE_ASSERT_CHECKING' LDFLAGS='$(SANITIZERS)' HTMCORE_OBJECTS=build/sanitized/objects \
		$(BIN)/python setup.py --quiet build --build-lib build/sanitized/lib
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) libstdc++.so.6" ASAN_OPTIONS=detect_leaks=0 \
		$(PYTEST) -o 'pythonpath=build/sanitized/lib . tests/support' --capture=sys -m 'not slow' $(SANITIZED_TESTS)

fuzz: $(VENV)/.has-test build ## Fuzz TARGET (a name in tests/native/fuzz/targets, or all) for SECONDS
	$(BIN)/python -m tools.fuzz $(TARGET) $(SECONDS)

test-packaging: $(VENV)/.has-test build ## Install from a wheel and from git, and use the result
	$(PYTEST) -m packaging

# The floors of what users install are pinned first. The tests' own tools then take what fits.
test-lowest: $(VENV)/.has-test build ## Run the quick tests on the lowest versions that are allowed
	@$(PIP_INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --no-deps \
		--extra tiles --extra web pyproject.toml > $(LOWEST)/floors.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraints $(LOWEST)/floors.txt \
		--compile-bytecode --extra test --requirements pyproject.toml
	PYTHONPATH='$(CURDIR)' $(LOWEST)/bin/pytest $(PYTEST_FLAGS) -m 'not slow'

lint: $(VENV)/.has-test ## Check formatting, lint, types and layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@$(BIN)/clang-format --dry-run --Werror $(C_FILES)
	$(BIN)/python -m tools.c_layers
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.has-test ## Format Python and C
	$(BIN)/ruff format .
	@$(BIN)/clang-format -i $(C_FILES)

bench: $(VENV)/.has-bench build ## Run the benchmarks, or those of BENCH, beside the peers
	@$(BIN)/python -m benchmarks $(BENCH)

docs: $(VENV)/.has-test build ## Write the SQL, command and Python references from the code
	$(BIN)/python -m tools.references

deb: ## Build the extension's Debian package in dist/debian
	tools/debian_package.sh build

test-deb: deb ## As root, install that package in a throw-away root with no Python, and use it
	tools/debian_package.sh test

# What PGXN's client runs, with PG_CONFIG: the extension alone.
all install:
	$(MAKE) -C extension $@

clean: ## Remove what was built, but neither the environment nor any database
	for link in build/conda-forge-??; do [ ! -O "$$link" ] || rm -rf "$$(readlink "$$link")"; done
	rm -rf build dist htmcore/_postgres htmcore/_native.*.so

$(BIN)/pip:
	@$(PYTHON) -m venv $(VENV)

# A stamp for each extra that is installed. The tests' takes in the demo and the linters.
# htmcore is built in this environment, against the headers that `make build` will see, so that
# nothing is compiled twice. The last line finds it installed, and adds what it depends on.
BUILD_NEEDS = import tomllib; \
	print(*tomllib.load(open("pyproject.toml", "rb"))["build-system"]["requires"], sep="\n")
PIP_INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check
EXTRAS = $*
$(VENV)/.has-test: EXTRAS = demo,test,lint
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	@echo "Installing htmcore[$(EXTRAS)] into $(VENV)" >&2
	@$(BIN)/python -c '$(BUILD_NEEDS)' > $(VENV)/build-needs.txt
	@$(PIP_INSTALL) --requirement $(VENV)/build-needs.txt >&2
	@$(PIP_INSTALL) --no-build-isolation --no-deps --editable . >&2
	@$(PIP_INSTALL) 'htmcore[$(EXTRAS)]' >&2
	@for extra in $$(echo $(EXTRAS) | tr , ' '); do touch $(VENV)/.has-$$extra; done
