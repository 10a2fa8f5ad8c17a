"""The names on the wire, relative to a node's namespace."""

STATES = "joint_states"
COMMANDS = "effort_controller/commands"
DIAGNOSTICS = "diagnostics"

CONTROLLER, LOGGER, WATCHDOG, RECORDER = "ccf_controller", "ccf_logger", "ccf_watchdog", "ccf_recorder"
