"""The names on the wire, relative to a node's namespace."""

STATES = "joint_states"
COMMANDS = "effort_controller/commands"
DIAGNOSTICS = "diagnostics"
WATCHDOG_READY = "_ccf_guarding"  # Hidden: the watchdog's word to the controller that it is connected.
PUSH = "simulator/push"
RESET = "simulator/reset"
DESIRED = "desired_torque"  # The desired_topic of a simulated run with the page, unless it names another.

CONTROLLER = "ccf_controller"
LOGGER = "ccf_logger"
WATCHDOG = "ccf_watchdog"
RECORDER = "ccf_recorder"
VIEW = "ccf_view"
