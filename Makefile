RANKS ?= 2
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: demo test quick lint install lock

# --resume keeps what an earlier `make demo` has finished. Remove out/ to solve again.
demo: install
	.venv/bin/mpirun -n $(RANKS) .venv/bin/python demos/plate_hole.py --resume

test: install
	.venv/bin/python -m pytest -n 2 --dist worksteal

# For use between commits: all but the tests that are marked slow.
quick: install
	.venv/bin/python -m pytest -n 2 --dist worksteal -m "not slow" -q

lint: install
	.venv/bin/python -m ruff check .
	.venv/bin/python -m ruff format --check .
	.venv/bin/python -m mypy
	.venv/bin/lint-imports --no-logo

install:
	@sh scripts/install.sh

# It needs uv.
lock:
	uv pip compile pyproject.toml --extra dev --python-version 3.12 \
		--python-platform x86_64-manylinux_2_34 --no-annotate \
		--custom-compile-command "make lock" --output-file requirements.lock
