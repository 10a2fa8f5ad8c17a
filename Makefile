PYTHON ?= python3
BIN := .venv/bin

ifdef ROS_DISTRO
# A sourced ROS 2 has its own rclpy, which the PyPI builds must never be installed over.
ROS := $(ROS_DISTRO)
EXTRAS := [view]
VENV_OPTIONS := --system-site-packages
# Its messages, and apt's scipy and matplotlib, work only with the major version of numpy that they were built for.
KEEP = $(shell $(PYTHON) -s -c 'import numpy; print("numpy==%s.*" % numpy.__version__.split(".")[0])' 2>/dev/null)
else
ROS := pypi
EXTRAS := [ros,view]
endif
READY := .venv/ready-$(ROS)
TOOLS := .venv/tools
INSTALL = $(BIN)/python -m pip install $(if $(KEEP),"$(KEEP)")

RIG ?= lab
DEMO := ccf_runs/demo-$(if $(filter lab,$(RIG)),rig,$(subst :,-,$(RIG)))
ifeq ($(RIG),lab)
DEMO_CONFIG := $(DEMO)/shield.yaml,$(DEMO)/wrong.yaml
else
DEMO_CONFIG := $(DEMO)/shield.yaml
endif
# The rig is commissioned in lock step, but runs on nodes. There the simulator takes a command up at its next tick,
# so the computer may use most of a period.
ifneq ($(filter cart%,$(RIG)),)
COMPUTER := drive_tick:=0.005 age_max:=0.0045
else ifneq ($(filter rotary%,$(RIG)),)
COMPUTER := drive_tick:=0.002 age_max:=0.0018
else
COMPUTER := drive_tick:=0.01 age_max:=0.009
endif
PORT ?= 8765
OLDEST ?= .venv/oldest

.PHONY: run demo deps setup kernel test quick oldest lint

run: $(READY)
	$(BIN)/ccf run stability

demo: $(READY) $(DEMO)/shield.yaml
ifeq ($(RIG),lab)
	$(BIN)/python examples/wrong_model.py $(DEMO)/shield.yaml > $(DEMO)/wrong.yaml
endif
	$(BIN)/python -m ccf_controller.nodes.view $(PORT) $$PPID &
	$(BIN)/ccf run stability -p config:=$(DEMO_CONFIG) rig:=$(RIG) view:=true view_port:=$(PORT) duration:=0

# Once. What an interrupted attempt has left would not be overwritten.
$(DEMO)/shield.yaml: | $(READY)
	rm -rf $(DEMO)
	$(BIN)/ccf simulate commission -p rig:=$(RIG) $(COMPUTER) --out $(DEMO)

deps: $(READY)

setup: $(TOOLS)

# Most tests with nodes wait, and have long timeouts. Those that count cycles on time need the computer alone.
test: kernel
	$(BIN)/python -m pytest -n auto -m "not nodes"
	$(BIN)/python -m pytest -n 3 -m "nodes and not alone"
	$(BIN)/python -m pytest -m alone

kernel: $(TOOLS)
	$(BIN)/python -c 'from ccf_controller.control.compiler import is_available; is_available()'

quick: kernel
	$(BIN)/python -m pytest -n auto -m "not slow"

# The quick tests, with each dependency at the oldest version that setup.py allows and this Python has a wheel of.
oldest: $(OLDEST)/ready
	$(OLDEST)/bin/python -m pytest -n auto -m "not slow"

$(OLDEST)/ready: setup.py
	$(PYTHON) -m venv --clear $(OLDEST)
	touch $(OLDEST)/COLCON_IGNORE
	$(OLDEST)/bin/python -m pip install uv
	$(OLDEST)/bin/uv pip install --python $(OLDEST) --resolution lowest-direct --only-binary :all: \
		--no-binary empy --editable ".$(EXTRAS)" --editable ".[test]"
	touch $@

lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# An environment that was made for another ROS 2 is made anew.
# Ubuntu 22.04's pip would build with apt's setuptools, which is too old, in place of the one that we ask for.
$(READY): setup.py pyproject.toml
	$(PYTHON) -m venv $(VENV_OPTIONS) $(if $(filter-out $@,$(wildcard .venv/ready-*)),--clear) .venv
	touch .venv/COLCON_IGNORE
	$(BIN)/python -m pip install "pip>=23.1"
	$(INSTALL) --editable ".$(EXTRAS)"
	touch $@

$(TOOLS): $(READY)
	$(INSTALL) --editable ".[mujoco,test,lint]"
	touch $@
