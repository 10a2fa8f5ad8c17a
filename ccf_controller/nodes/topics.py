"""The names on the wire, relative to a node's namespace."""

STATES = "joint_states"
COMMANDS = "effort_controller/commands"
DIAGNOSTICS = "diagnostics"
GUARDING = "_ccf_guarding"  # Hidden: the watchdog's word to the controller that it is connected.

CONTROLLER, LOGGER, WATCHDOG, RECORDER = "ccf_controller", "ccf_logger", "ccf_watchdog", "ccf_recorder"
