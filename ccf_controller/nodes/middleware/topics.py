"""The names on the wire, relative to a node's namespace."""

STATES = "joint_states"
COMMANDS = "effort_controller/commands"
DIAGNOSTICS = "diagnostics"
WATCHDOG_READY = "_ccf_guarding"  # Hidden: the watchdog's word to the controller that it is connected.
PUSH, RESET = "simulator/push", "simulator/reset"
DESIRED = "desired_torque"  # The desired_topic of a simulated run with the page, unless it names another.

VIEW = "ccf_view"
CONTROLLER, LOGGER, WATCHDOG, RECORDER = "ccf_controller", "ccf_logger", "ccf_watchdog", "ccf_recorder"
