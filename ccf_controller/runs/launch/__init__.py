"""A run under ``ros2 launch``."""
