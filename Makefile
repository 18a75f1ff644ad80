PYTHON ?= python3
OUT ?= results/demo-$(shell date +%Y%m%d-%H%M%S)
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml package.xml CMakeLists.txt $(wildcard cmake/* msg/* srv/* action/* config/* launch/*.py)

export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
# Inherited from another environment, this would stop the ROS wheels from finding their libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: install demo lint test

install: .venv/installed

.venv/installed: $(BUILD_INPUTS)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	@echo "Installing ROS 2 and building the interfaces. This takes a few minutes."
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@

demo: install
	$(BIN)/gantry demo --commission --out $(OUT)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile
