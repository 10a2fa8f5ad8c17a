"""The page in headless Chromium, on real runs."""

import re
import subprocess
import sys

import numpy as np
import pytest
from support.pendulum import CCF, ROOT, pairs, trajectory
from support.rig import node_command, wait_for

pytestmark = pytest.mark.slow


def shows(page, name, pattern):
    page.locator(f"#{name}", has_text=re.compile(pattern)).wait_for()


def hold_the_slider_at_its_end(page):
    slider = page.locator("#desire").bounding_box()
    page.mouse.move(slider["x"] + slider["width"] - 3, slider["y"] + slider["height"] / 2)
    page.mouse.down()


def test_a_user_drags_pushes_switches_and_resets(visit, start, grid_store, tmp_path):
    settings = pairs({"view": True, "view_port": 0, "duration": 0, "deadline": 0, "dataset": grid_store})
    run = start([*CCF, "run", "stability", "--out", tmp_path, "-p", *settings, "state_timeout:=2"])
    page = visit(run)
    shows(page, "status", "^certified")
    shows(page, "state", r"^0\.[0-5]\d rad")
    shows(page, "value", "bound")

    hold_the_slider_at_its_end(page)
    shows(page, "meaning", "The desired 10 N·m is refused: the motor gets −")
    page.mouse.up()
    shows(page, "torques", "desired −")

    page.get_by_label("Shove left").click()
    shows(page, "status", "^refuted")
    run.says("pushed with -10 N·m")

    page.click("#nominal")
    shows(page, "about", "nominal controller")
    shows(page, "status", "^unproved")
    page.click("#reset")
    run.says("reset to initial_state")
    wait_for(lambda: "engaged" in run.output.partition("reset to initial_state")[2], "the new start")
    shows(page, "state", r"^−?[23]\.\d\d rad")

    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    run.press_ctrl_c()
    assert run.wait() == 0
    assert "Traceback" not in run.output
    assert "also publishes" not in run.output
    assert re.search(r"^[\d.]+ s: \w+, angle [+-][\d.]+ rad, torque", run.output, re.MULTILINE)
    shows(page, "status", "offline")
    columns = trajectory(tmp_path)
    assert np.array_equal(columns["true_theta_dot"], columns["theta_dot"])
    assert columns["desired"].max() == 10


@pytest.mark.parametrize("controller", ["robust", "nominal"])
def test_in_the_demo_only_the_robust_controller_withstands_a_shove(visit, start, tmp_path, controller):
    rig = ROOT / "test" / "released" / "lab_1" / "rig.yaml"
    wrong = tmp_path / "wrong.yaml"
    wrong.write_bytes(subprocess.check_output([sys.executable, ROOT / "examples" / "wrong_model.py", rig]))
    given = {"config": f"{rig},{wrong}", "rig": "lab", "initial_state": [0, 0], "state_timeout": 2}
    settings = pairs({**given, "view": True, "view_port": 0, "duration": 0})
    run = start([*CCF, "run", "stability", "--out", tmp_path / "run", "-p", *settings])
    page = visit(run)
    shows(page, "status", "^certified")
    page.click(f"#{controller}")
    shows(page, "status", "^certified" if controller == "robust" else "^unproved")
    page.get_by_label("Shove left").click()
    run.says("pushed with -2 N·m")
    shows(page, *(("status", "^refuted") if controller == "robust" else ("state", r"^−?[23]\.\d\d rad")))
    page.wait_for_timeout(2000)
    run.press_ctrl_c()
    assert run.wait() == 0
    furthest = np.abs(trajectory(tmp_path / "run")["true_theta"]).max()
    assert 0.05 < furthest < 0.38 if controller == "robust" else furthest > 2


def test_under_the_wide_set_the_slider_leans_the_pendulum(visit, start, lab_rig, tmp_path):
    given = {"config": lab_rig / "shield.yaml", "rig": "lab", "initial_state": [0, 0], "state_timeout": 2}
    settings = pairs({**given, "view": True, "view_port": 0, "duration": 0})
    run = start([*CCF, "run", "stability", "--out", tmp_path, "-p", *settings])
    page = visit(run)
    shows(page, "status", "^certified")
    shows(page, "key-safe", "^safe set")
    hold_the_slider_at_its_end(page)
    shows(page, "state", r"^0\.[5-7]\d rad")
    run.press_ctrl_c()
    assert run.wait() == 0
    assert 0.5 < trajectory(tmp_path)["true_theta"].max() < 0.79  # The most that the motor can hold.


def test_with_an_external_driver_it_only_shows(visit, hardware, driver):
    name = "<img src=x onerror=alert(1)>"
    driver.edit = lambda message: setattr(message, "name", [name])
    page = visit(hardware(view=True, view_port=0, joint=name, desired_topic="policy"))
    shows(page, "status", "^certified")
    shows(page, "state", r"^0\.80 rad, 0\.10 rad/s")
    assert name in page.inner_text("#about")
    assert page.locator("#controls").is_hidden()

    node = driver.node
    wait_for(lambda: "ccf_view" in node.get_node_names(), "the page's node")
    topics = wait_for(lambda: dict(node.get_publisher_names_and_types_by_node("ccf_view", "/")), "its topics")
    assert set(topics) <= {"/rosout", "/parameter_events", "/diagnostics"}
    assert not node.get_client_names_and_types_by_node("ccf_view", "/")

    driver.edit = lambda message: setattr(message, "name", ["<b>other</b>"])
    shows(page, "status", "disengaged")
    driver.edit = lambda message: setattr(message, "name", [name])
    shows(page, "status", "^certified")
    assert page.locator("img, b").count() == 0


def test_a_simulation_has_no_slider_for_a_topic_outside_it(visit, start):
    parameters = {"driver": "simulator", "desired_topic": "/rig/policy"}
    page = visit(start(node_command("view", "-r", "__ns:=/pendulum_sim", **parameters)))
    page.locator("#reset").wait_for()
    assert page.locator("#desire").is_hidden()
    page.click("#reset")
    shows(page, "notice", "enable is not there yet")


def test_a_cart_is_drawn_and_balances_on_nodes(visit, start, tmp_path):
    given = {"config": ROOT / "test/released/carried/cart/rig.yaml", "rig": "cart"}
    settings = pairs({**given, "initial_state": [0, 0.05, 0, 0], "view": True, "view_port": 0, "duration": 0})
    run = start([*CCF, "run", "stability", "--out", tmp_path, "-p", *settings, "state_timeout:=2"])
    page = visit(run)
    shows(page, "rig-title", "Cart-pole")
    shows(page, "status", "^certified")
    page.select_option("#joint", "cart")
    shows(page, "state", r"^−?0\.0\d m, ")
    run.press_ctrl_c()
    assert run.wait() == 0
    assert "none was reached" in run.output
    assert "Traceback" not in run.output
