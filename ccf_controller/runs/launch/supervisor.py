"""The process that prepares a launch's run, and sums it up.

``ros2 launch`` runs on the system's Python, with apt's packages. The steward starts like the nodes, in their
environment, so that the launch process itself needs none of the numerical libraries.
"""

from __future__ import annotations

import os
import subprocess
import sys
import warnings
from collections.abc import Mapping
from multiprocessing.connection import Connection, Pipe
from typing import Any

from ...core.errors import CcfError, describe
from ..settings.arguments import RunSettings
from ..start import parent_death
from ..start.preload import preloading_summary


class Steward:
    """The launch's end of the line. Raises :class:`CcfError` if the run cannot be prepared.

    Attributes:
        settings: Those of the prepared run.
        parameter_file: The file that every node gets.
    """

    settings: RunSettings
    parameter_file: str

    def __init__(self, executable: str, scenario: str, given: Mapping[str, str], pushed: str) -> None:
        self._line, theirs = Pipe()
        with theirs:  # A session of its own keeps Ctrl-C from it: the summary comes after that.
            self._process = subprocess.Popen(
                [*parent_death.prefix(), executable, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
        try:
            self.settings, self.parameter_file = self._ask((scenario, dict(given), pushed))
        except BaseException:
            self._dismiss()
            raise

    def summary(self) -> tuple[str, int]:
        """Have the run summed up, and return the text and the exit code. The steward then ends."""
        try:
            return self._ask("summary")
        except CcfError as error:
            return f"No summary: {error}. The results are in {os.path.dirname(self.parameter_file)}", 1
        finally:
            self._dismiss()

    def _dismiss(self) -> None:
        self._line.close()
        self._process.terminate()
        self._process.wait()

    def _ask(self, question: Any) -> Any:
        try:
            self._line.send(question)
            answer = self._line.recv()
        except (EOFError, OSError):
            answer = CcfError(f"launch_steward ended with exit code {self._process.wait()}")
        if isinstance(answer, CcfError):
            raise answer
        return answer


def main() -> None:
    """Answer the two questions of a :class:`Steward`."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.simplefilter("ignore")  # The launch and the controller node give the same warnings.
    with Connection(int(sys.argv[1])) as line:
        try:
            _serve(line)
        except ImportError as error:
            advice = "run `make deps` in the package's source folder, then `colcon build` again"
            line.send(CcfError(f"{describe(error)}, under {sys.executable}: {advice}"))
        except (EOFError, ConnectionError):
            pass  # The launch has ended.
        except (CcfError, OSError) as error:
            line.send(CcfError(describe(error)))


def _serve(line: Connection) -> None:
    from ...control.compiler import compilation
    from ..start.preparation import prepare

    compilation.defer()  # The controller is only built to check it.
    scenario, given, pushed = line.recv()
    run = prepare(scenario, given, pushed=pushed)
    line.send((run.settings, str(run.parameter_file)))
    with preloading_summary(run.settings.trajectory):
        line.recv()
    from ..results.summary import report

    line.send(report(run))
