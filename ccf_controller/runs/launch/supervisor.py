"""The process that prepares a launch's run, and sums it up.

``ros2 launch`` runs on the system's Python, with apt's packages. The supervisor, whose executable is
``launch_steward``, starts like the nodes, in their environment. So the launch process itself needs none of
the numerical libraries.
"""

from __future__ import annotations

import os
import subprocess
import sys
import warnings
from multiprocessing.connection import Connection, Pipe
from typing import Any

from ...core.errors import CcfError, describe
from ..settings.arguments import RunSettings
from ..start import parent_death


class Supervisor:
    """The launch's end of the pipe. Raises :class:`CcfError` if the run cannot be prepared.

    Attributes:
        settings: Those of the prepared run.
        parameter_file: The file that every node gets.
    """

    settings: RunSettings
    parameter_file: str

    def __init__(self, executable: str, scenario: str, given: dict[str, str], pushed: str) -> None:
        self._pipe, theirs = Pipe()
        with theirs:  # A session of its own keeps Ctrl-C from it: the summary comes after that.
            self._process = subprocess.Popen(
                [*parent_death.prefix(), executable, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
        try:
            self.settings, self.parameter_file = self._request((scenario, given, pushed))
        except BaseException:
            self._stop()
            raise

    def summary(self) -> tuple[str, int]:
        """Have the run summed up, and return the text and the exit code. The supervisor then ends."""
        try:
            return self._request("summary")
        except CcfError as error:
            return f"No summary: {error}. The results are in {os.path.dirname(self.parameter_file)}", 1
        finally:
            self._stop()

    def _stop(self) -> None:
        self._pipe.close()
        self._process.terminate()
        self._process.wait()

    def _request(self, request: Any) -> Any:
        try:
            self._pipe.send(request)
            answer = self._pipe.recv()
        except (EOFError, OSError):
            raise CcfError(f"launch_steward ended with exit code {self._process.wait()}") from None
        if isinstance(answer, CcfError):
            raise answer
        return answer


def main() -> None:
    """Answer the two requests of a :class:`Supervisor`."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.simplefilter("ignore")  # The launch and the controller node give the same warnings.
    with Connection(int(sys.argv[1])) as pipe:
        try:
            _serve(pipe)
        except ImportError as error:
            advice = "run `make deps` in the package's source folder, then `colcon build` again"
            pipe.send(CcfError(f"{describe(error)}, under {sys.executable}: {advice}"))
        except (EOFError, ConnectionError):
            pass  # The launch has ended.
        except (CcfError, OSError) as error:
            pipe.send(CcfError(describe(error)))


def _serve(pipe: Connection) -> None:
    """Prepare the run, wait for its end, and sum it up. Only this process imports the numerical libraries."""
    from ...control.compiler import compilation
    from ..start.preparation import prepare
    from ..start.processes import preloading_summary

    compilation.defer()  # The controller is only built to check it.
    scenario, given, pushed = pipe.recv()
    run = prepare(scenario, given, pushed=pushed)
    pipe.send((run.settings, str(run.parameter_file)))
    with preloading_summary(run.settings.trajectory):
        pipe.recv()
    from ..results.summary import report

    pipe.send(report(run))
