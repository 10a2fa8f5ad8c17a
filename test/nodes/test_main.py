"""Nodes started by hand, with arguments that rcl cannot use."""

import pytest
from support.rig import node_command


@pytest.mark.parametrize("kind", ["watchdog", "simulator"])
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("/**:\n  ros__parameters:\n    seed: [1\n", "Couldn't parse params file"),
        ("seed: 5\n", "before ros__parameters at line 1"),
        ("/**:\n  ros__parameters:\n    \u00a0seed: 5\n", "line 3 has a non-breaking space"),
        (None, "Error opening YAML file"),
    ],
    ids=["syntax", "plain", "space", "missing"],
)
def test_a_bad_parameter_file_gets_one_line(start, tmp_path, kind, text, words):
    if text:
        (tmp_path / "rig.yaml").write_text(text, "utf-8")
    node = start(node_command(kind, "--params-file", tmp_path / "rig.yaml"))
    assert node.wait() == 2
    (line,) = [line for line in node.output.splitlines() if "[rcl]" not in line]
    assert line.startswith(f"{kind}: ")
    assert "rig.yaml" in line
    assert words in line
