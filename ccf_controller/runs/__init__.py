"""Scenarios, and the ways to run them: offline, as processes, or under ``ros2 launch``."""
