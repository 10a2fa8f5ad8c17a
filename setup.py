import os
import re
import sys
from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

NAME = "ccf_controller"
HERE = Path(__file__).resolve().parent
MANIFEST = (HERE / "package.xml").read_text("utf-8")
(VERSION,) = re.findall(r"<version>(.+)</version>", MANIFEST)

# colcon runs on the system's Python. If `make deps` has made an environment for this ROS 2, the executables
# must start in that. setuptools takes their first line from sys.executable, with --symlink-install too.
if "ROS_DISTRO" in os.environ and (HERE / ".venv" / f"ready-{os.environ['ROS_DISTRO']}").exists():
    sys.executable = str(HERE / ".venv" / "bin" / "python")

setup(
    name=NAME,
    version=VERSION,
    description="Data-driven robust control with certificates, for ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*", "sim_pendulum"]),
    package_data={NAME: ["py.typed"], f"{NAME}.nodes.view": ["static/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*.*")),
    ],
    zip_safe=False,
    install_requires=[
        "backports.zstd>=1.0; python_version < '3.14'",
        "contourpy>=1.0.1",
        "cvxpy>=1.5",
        "ecos>=2.0.14",
        "lz4>=3",
        "matplotlib>=3.6",
        "numba>=0.62",
        "numpy>=1.26",
        "osqp>=1.0",
        "PyYAML>=5.4",
        "rosbags>=0.11.6",  # Earlier ones cannot read the empty arrays that rclpy writes.
        "scipy>=1.11",
        "tqdm>=4.57",
    ],
    extras_require={
        # Community builds of ROS 2 Kilted. Never install them over a sourced ROS 2.
        "ros": [
            "ros-rclpy[fastrtps]==9.1.2",
            "ros-diagnostic-msgs==5.5.1",
            "ros-sensor-msgs==5.5.1",
            "ros-std-msgs==5.5.1",
            "ros-std-srvs==5.5.1",
        ],
        "view": ["aiohttp>=3.9"],
        "gym": ["gymnasium>=1.0"],
        "mujoco": ["mujoco>=3.1"],
        "test": [
            "pytest>=7",
            "pytest-xdist>=3",
            "joblib>=1.3",
            "playwright>=1.40",
            "psutil>=5.9",
            "gymnasium>=1.0",
            "mujoco>=3.3.6",
        ],
        "lint": ["mypy", "ruff", "types-PyYAML", "types-tqdm"],
        "benchmark": ["cbfpy==0.1.0", "playwright>=1.40", "psutil>=5.9", "gymnasium>=1.0", "mujoco>=3.3.6"],
    },
    entry_points={
        "console_scripts": [
            f"ccf = {NAME}.cli.main:main",
            f"controller_node = {NAME}.nodes.__main__:controller",
            f"launch_steward = {NAME}.runs.launch.supervisor:main",
            f"logger_node = {NAME}.nodes.__main__:logger",
            f"recorder_node = {NAME}.nodes.__main__:recorder",
            f"view_node = {NAME}.nodes.__main__:view",
            f"watchdog_node = {NAME}.nodes.__main__:watchdog",
            "simulator_node = sim_pendulum.__main__:main",
        ]
    },
)
