PYTHON ?= python3
BIN := .venv/bin

# A sourced ROS 2 has its own rclpy, which the PyPI builds must never be installed over.
ifdef ROS_DISTRO
ROS := $(ROS_DISTRO)
EXTRAS := mujoco,test,lint
VENV_OPTIONS := --system-site-packages
else
ROS := pypi
EXTRAS := ros,mujoco,test,lint
endif
READY := .venv/ready-$(ROS)

.PHONY: run test lint setup

run: $(READY)
	$(BIN)/ccf run stability

test: $(READY)
	$(BIN)/python -m pytest

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup: $(READY)

# An environment that was made for another ROS 2 is made anew.
$(READY): setup.py
	$(PYTHON) -m venv $(VENV_OPTIONS) $(if $(filter-out $@,$(wildcard .venv/ready-*)),--clear) .venv
	touch .venv/COLCON_IGNORE
	$(BIN)/python -m pip install --editable ".[$(EXTRAS)]"
	touch $@
