"""Real node processes, and a driver of the test's own that watches them from outside."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

rclpy = pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus  # noqa: E402, F401
from rcl_interfaces.srv import GetParameters, SetParameters  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.parameter import Parameter  # noqa: E402
from sensor_msgs.msg import JointState  # noqa: E402
from std_msgs.msg import Float64MultiArray, MultiArrayDimension  # noqa: E402, F401
from std_srvs.srv import SetBool  # noqa: E402

from ccf_controller.nodes.middleware.discovery import without_shared_memory  # noqa: E402


def wait_for(condition, what, timeout=60):
    end = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < end, f"timed out waiting for {what}"
        time.sleep(0.005)
    return result


class Process:
    """A command with its output, in a process group of its own as under a shell."""

    def __init__(self, command, **options):
        self.popen = subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            **options,
        )
        self.output = ""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.popen.stdout as lines:
            for line in lines:
                self.output += line

    def says(self, text, timeout=120):
        wait_for(lambda: text in self.output or not self._reader.is_alive(), repr(text), timeout)
        assert text in self.output, self.output

    def children(self):
        return psutil.Process(self.popen.pid).children(recursive=True)

    def child(self, kind):
        return next(
            c for c in self.children() if any(w.endswith((kind, f"{kind}_node")) for w in c.cmdline()[:4])
        )

    def press_ctrl_c(self):
        os.killpg(self.popen.pid, signal.SIGINT)

    def wait(self, timeout=120):
        code = self.popen.wait(timeout)
        self._reader.join(15)
        return code

    def close(self):
        if self.popen.poll() is None:
            family = [psutil.Process(self.popen.pid), *self.children()]
            self.press_ctrl_c()
            for survivor in psutil.wait_procs(family, timeout=15)[1]:
                survivor.kill()
            self.popen.poll()
        print(self.output)


ON_PUBLIC_RCLPY = (
    "import sys; from ccf_controller.nodes import __main__; from ccf_controller.nodes.middleware import "
    "subscription as s; s.PRIVATE_CALLS.append('WaitSet.no_such_call'); sys.exit(__main__.main(sys.argv[1]))"
)


def node_command(kind, *ros_arguments, public_rclpy=False, **parameters):
    """With ``public_rclpy``, the node needs a private call that no rclpy has."""
    module = ["sim_pendulum"] if kind == "simulator" else ["ccf_controller.nodes", kind]
    program = ["-c", ON_PUBLIC_RCLPY, kind] if public_rclpy else ["-m", *module]
    given = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
    return [sys.executable, *program, "--ros-args", *given, *ros_arguments]


def create_node(name, namespace, arguments=None):
    """Return a node in a context of its own, on UDP alone.

    A stall of a test's driver would look like a fault of the nodes, which must see to their own transport.
    Fast DDS reads its profile once per process, so every node of the tests must be made here.
    """
    # A full garbage collection of all that the suite has imported takes 0.3 s, in which no driver would send.
    gc.freeze()
    context = rclpy.Context()
    with pytest.MonkeyPatch.context() as patch:
        for variable, value in without_shared_memory(os.environ).items():
            patch.setenv(variable, value)
        rclpy.init(args=arguments, context=context)
        return rclpy.create_node(name, namespace=namespace, context=context)


class Driver:
    """Publishes ``state`` at ``rate`` while ``sending``, and keeps the commands and diagnostics it hears.

    ``edit`` may change each message before it goes out, and ``after`` is called once it has.
    """

    def __init__(
        self,
        namespace="/",
        states="joint_states",
        commands="effort_controller/commands",
        rate=100,
        name="test_driver",
    ):
        self.node = node = create_node(name, namespace)
        self.context = node.context
        self.state = (0.8, 0.1)
        self.sending = True
        self.edit = lambda message: None
        self.last_sent = 0.0
        self.commands = []
        self.reports = []
        self.after = lambda message: None
        self.states = node.create_publisher(JointState, states, 10)
        self.listener = node.create_subscription(Float64MultiArray, commands, self._on_command, 1000)
        node.create_subscription(DiagnosticArray, "diagnostics", lambda m: self.reports.extend(m.status), 100)
        node.create_timer(1 / rate, self._send)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._open = True
        self._executor.add_node(node)
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def _spin(self):
        while self._open:
            self._executor.spin_once(timeout_sec=0.05)

    def _on_command(self, message):
        self.commands.append((time.monotonic(), list(message.data)))

    def _send(self):
        if self.sending:
            message = JointState(name=["pendulum_joint"], position=[self.state[0]], velocity=[self.state[1]])
            message.header.stamp = self.node.get_clock().now().to_msg()
            self.edit(message)
            self.states.publish(message)
            self.after(message)
            self.last_sent = time.monotonic()

    def sees(self, torque, tolerance=1e-4):
        """Wait until the standing command is ``torque``."""
        expected = pytest.approx([torque], abs=tolerance if torque else 0)
        wait_for(lambda: self.commands and self.commands[-1][1] == expected, f"a torque of {torque}")

    def sees_only(self, torque, seconds=0.4):
        self.sees(torque)
        start = len(self.commands) - 1
        time.sleep(seconds)
        assert all(data == pytest.approx([torque], abs=1e-4) for _, data in self.commands[start:])

    def reads(self, text):
        """Wait for a new diagnostic with ``text`` in its message, and return it."""
        start = max(len(self.reports) - 1, 0)
        return wait_for(
            lambda: next((r for r in self.reports[start:] if text in r.message), None), repr(text)
        )

    def value(self, key):
        start = len(self.reports)
        report = wait_for(lambda: next((r for r in self.reports[start:] if r.values), None), "diagnostics")
        return next(pair.value for pair in report.values if pair.key == key)

    def call(self, kind, service, **request):
        client = self.node.create_client(kind, f"ccf_controller/{service}")
        assert client.wait_for_service(30)
        future = client.call_async(kind.Request(**request))
        wait_for(future.done, service)
        return future.result()

    def enable(self, enabled):
        assert self.call(SetBool, "enable", data=enabled).success

    def set(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, "set_parameters", parameters=parameters).results[0]

    def get(self, name):
        return self.call(GetParameters, "get_parameters", names=[name]).values[0]

    def close(self):
        self._open = False
        self._thread.join()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)
