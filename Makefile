# Everything is installed into .venv, and only when it is missing or out of date.
#
#   make ros [WORKSPACE=path]
#   make demo [BAG=path] [TOPIC=name] [MODEL=name]
#   make test [JOBS=processes] [PYTEST_ARGS=...]
#
# ISOLATE is a command to run ROS processes under, such as one that cuts off the network.
# Set-up runs outside it.

PYTHON ?= python3
MODEL ?= default
JOBS ?= 2
# The one that ROS 2 was built for, whatever conda or pyenv has put first.
ROS_PYTHON ?= /usr/bin/python3
export BAG TOPIC MODEL

VENV := .venv
BIN := $(VENV)/bin
# The pinned versions need Python 3.11. On 3.10, pip picks the newest that fit.
PINS = $(shell $(BIN)/python -c 'import sys; print("-c constraints.txt" * (sys.version_info >= (3, 11)))')
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile $(PINS)
# pip would byte-compile on one core. As there, a file written for a newer Python is no failure.
COMPILE = $(BIN)/python -m compileall -qq -j0 $(VENV)/lib det3d_core det3d_ros 2>/dev/null || true

# All but `make ros` use the ROS wheels, which a sourced ROS 2 would mix itself into.
ifdef ROS_DISTRO
ifeq ($(filter ros,$(MAKECMDGOALS)),)
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION ROS_DISTRO
endif
endif

.PHONY: setup ros demo test test-slow test-jazzy test-stock lint messages
.NOTPARALLEL:

setup: $(VENV)/.development $(VENV)/devkit/.installed $(VENV)/.weights messages

ros:
	@$(ROS_PYTHON) -m det3d_ros.workspace "$(WORKSPACE)"

demo: messages
	$(ISOLATE) $(BIN)/python -m det3d_ros.demo --out out/demo --overwrite \
		--bag "$$BAG" --topic "$$TOPIC" --model "$$MODEL"

# A file's tests share their nodes and models, so each file stays in one process. The libraries'
# own threads would spin while they wait for a core that the other process has.
test: setup
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(ISOLATE) $(BIN)/python -m pytest -n $(JOBS) --dist loadfile $(PYTEST_ARGS)

test-slow: setup
	$(ISOLATE) $(BIN)/python -m pytest -m slow $(PYTEST_ARGS)

test-jazzy: $(VENV)/jazzy/.installed
	$(VENV)/jazzy/bin/det3d build-messages
	$(ISOLATE) $(VENV)/jazzy/bin/python -m pytest test/det3d_ros/test_install.py \
		test/det3d_ros/nodes/test_lidar_*.py -k 'colcon or not test_install' $(PYTEST_ARGS)

# These download, so they put only their ROS processes under ISOLATE.
test-stock: $(VENV)/.development
	ISOLATE="$(ISOLATE)" $(BIN)/python -m pytest -m stock test/det3d_ros/test_workspace.py $(PYTEST_ARGS)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

messages: $(VENV)/.runtime
	$(BIN)/det3d build-messages

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml setup.py constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[ros]'
	$(COMPILE)
	touch $@

$(VENV)/.development: $(VENV)/.runtime
	$(INSTALL) -e '.[ros,torch,datasets,formats,cloudini,odometry,serve,storage,ray,view,dev]'
	$(COMPILE)
	touch $@

# Tests run without a network, so the published weights that they read are fetched here.
$(VENV)/.weights: $(VENV)/.runtime
	$(BIN)/python -c 'from det3d_core.detectors.image.detr import download; download()'
	$(BIN)/python -c 'from det3d_core.runtime.hub import hub_weights as get; get("timm/resnet18.a1_in1k")'
	touch $@

# Tests compare our evaluator with the nuScenes devkit, which needs NumPy 1.
$(VENV)/devkit/.installed: | $(BIN)/pip
	$(BIN)/python -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --no-compile nuscenes-devkit==1.2.0
	touch $@

$(VENV)/jazzy/.installed: pyproject.toml test/jazzy.txt | $(BIN)/pip
	$(BIN)/python -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check -r test/jazzy.txt -e .
	touch $@
