PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint requirements.lock

.PHONY: install demo test test-slow test-windows windows-kit lint bench soak trial-consumers trial-dialects trial-real trial-sequence trial-station trial-versions wheel docs picture words lock

install: .venv/installed

# The tests check intensities against one module of esi-shakelib, which runs without its 60 dependencies.
.venv/installed: pyproject.toml requirements.lock
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) --editable '.[lab,dask,dev]'
	$(PIP) --no-deps esi-shakelib==1.2.1
	touch $@

demo: install
	$(BIN)/labsync demo

# The tests and the kernels are compiled first, or each worker would compile them.
# More workers than cores, since many tests wait for a serial line or a clock.
test: install
	$(BIN)/python -m compileall -q fieldd labsync bench tools
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --collect-only >/dev/null & $(BIN)/python -m tests.kernels && wait
	$(BIN)/pytest -p tests.economies --numprocesses 6 --dist loadfile --no-loadscope-reorder -m 'not slow'

test-slow: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m slow

# Needs Wine. Windows' Python and its packages are kept in build/windows.
test-windows: install
	$(BIN)/python -m tools.windows

# All that a Windows laptop needs to install with no internet, in dist/wheels. The last three are
# needed only there, which pip cannot tell from here.
windows-kit: install
	rm -rf dist/wheels
	$(BIN)/hatchling build --target wheel --directory dist/wheels
	$(BIN)/pip download --quiet --constraint requirements.lock --dest dist/wheels --only-binary :all: \
		--platform win_amd64 --python-version 3.11 dist/wheels/*.whl colorama filelock tzdata

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(PIP) --editable '.[bench]'
	$(BIN)/python -m bench $(ONLY)

soak: install
	$(BIN)/python -m bench.soak

# As root, with qemu-system-x86, debootstrap and socat. The guest's system is kept in ~/.cache.
trial-station: install
	$(BIN)/python -m bench.trial

wheel: install
	$(BIN)/hatchling build --target wheel

# The other programs take 2 GB. ShakeMap's library asks for Python 3.12, but its parser runs on 3.11.
build/consumers/installed: bench/consumers/requirements.txt
	$(PYTHON) -m venv build/consumers
	build/consumers/bin/pip install --quiet --disable-pip-version-check --no-deps \
		--ignore-requires-python --requirement $<
	touch $@

trial-consumers: install build/consumers/installed
	$(BIN)/python -m bench.consumers

trial-dialects: install
	$(BIN)/python -m bench.dialects

# CORPUS is a folder of public records; docs/performance.md lists them.
trial-real: install
	$(BIN)/python -m bench.real "$(CORPUS)"

trial-sequence: install
	$(BIN)/python -m bench.sequence

# Needs Python 3.13 as well. The environments are built in build/versions.
trial-versions: install
	$(PIP) uv
	$(BIN)/python -m bench.versions $(ONLY)

docs: install
	$(BIN)/python -m tools.references

# The README's picture: the first page of the report on the Ridgecrest earthquake. It needs pdftoppm.
picture: install
	home=$$(mktemp -d) && trap 'rm -r $$home' EXIT && \
	$(BIN)/labsync import ../shared/ridgecrest/usgs_catalog.csv --home $$home/lab && \
	$(BIN)/labsync ingest ../shared/ridgecrest/CI.* --home $$home/lab && \
	$(BIN)/labsync report 20190706031953 --home $$home/lab --out $$home/report.pdf && \
	pdftoppm -png -singlefile -r 90 $$home/report.pdf docs/report

# After a message changes. It names each one that fieldd/common/locale still has to translate.
words: install
	$(BIN)/python -m tools.words

# Needs uv. Keeps the versions already locked, and writes no index or hash.
lock:
	uv pip compile --quiet --all-extras --universal --python-version 3.11 --no-header \
		--no-annotate --output-file requirements.lock pyproject.toml
