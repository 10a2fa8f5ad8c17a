"""``ccf data`` as a user calls it, on the synthetic files in ``awkward``.

Unless a test says otherwise, their plant is θ̈ = 19.62 sin θ − 0.2 θ̇ + 4 u at 100 Hz.
"""

import contextlib
import io
import itertools
import shlex
from pathlib import Path

import numpy as np

from ccf_controller.cli.main import main
from ccf_controller.data.store import load_dataset

AWKWARD = Path(__file__).resolve().parent / "awkward"


class User:
    """Works in ``folder``. ``text`` is what the last command printed, and ``store`` the last one made."""

    awkward = AWKWARD

    def __init__(self, folder):
        self.folder = folder
        self._numbers = itertools.count()

    def run(self, *words):
        with contextlib.redirect_stdout(output := io.StringIO()), contextlib.redirect_stderr(output):
            code = main(["data", *map(str, words)])
        self.text = output.getvalue()
        return code

    def _import(self, name, flags):
        self.store = self.folder / f"{next(self._numbers)}.db"
        return self.run("import", AWKWARD / name, *shlex.split(flags), "--out", self.store)

    def imports(self, name, flags=""):
        assert self._import(name, flags) == 0, self.text
        return load_dataset(self.store)

    def refusal(self, name, flags=""):
        assert self._import(name, flags) == 2, self.text
        assert self.text.count("\n") == 1
        assert not self.store.exists()
        return self.text

    def inspects(self, *flags):
        self.report = self.folder / f"report_{next(self._numbers)}"
        assert self.run("inspect", self.store, "--out", self.report, *flags) == 0, self.text
        return self.text

    def saves(self, text, name="log.csv"):
        (self.folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return self.folder / name


def text_of(name):
    return (AWKWARD / name).read_text()


def is_true(data, inputs=(0,)):
    """Whether all tuples fit the plant within their bounds. ``inputs`` has each joint's own, or None."""
    angle, speed = np.split(data.states, 2, axis=1)
    torque = np.column_stack([0 * data.noise if k is None else data.inputs[:, k] for k in inputs])
    errors = data.derivatives[:, len(inputs) :] - (19.62 * np.sin(angle) - 0.2 * speed + 4 * torque)
    return bool((np.linalg.norm(errors, axis=1) <= data.noise).all())
