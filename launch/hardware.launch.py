"""The hardware scenario. Its settings are in config/hardware.yaml; --show-args lists the arguments."""

from ccf_controller.runs.launch.description import description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return description("hardware")
