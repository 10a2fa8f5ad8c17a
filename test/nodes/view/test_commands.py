"""What a browser may ask for."""

import pytest

from ccf_controller.core.errors import InputError
from ccf_controller.nodes.view.protocol import parse_command


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[", "JSON object"),
        ("[1]", "JSON object"),
        pytest.param("[" * 1020, "JSON object", id="nested lists"),
        pytest.param('{"":' * 2000, "JSON object", id="nested objects"),
        pytest.param('{"action": ' + "[" * 500 + "]" * 500 + "}", r"got .{,20}$", id="a nested action"),
        ('{"action": "oracle"}', "action must be"),
        ('{"action": "push", "joint": 1}', "joint must be"),
        ('{"action": "desire", "share": NaN}', "share must be"),
    ],
)
def test_a_bad_command_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_command(text, 1)
