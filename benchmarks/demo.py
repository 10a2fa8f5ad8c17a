"""Run `make demo` with its page open in Chromium, and print the run's summary.

python benchmarks/demo.py lab cart --seconds 60
"""

import argparse
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from browser import Browser
from closed_loop import isolate

ROOT = Path(__file__).resolve().parents[1]
PORT = 8766
ADDRESS = f"http://127.0.0.1:{PORT}"


def summary_of(rig, seconds):
    """Start the browser once the demo names its page, and end the run as Ctrl+C does."""
    command = ["make", "--no-print-directory", "demo", f"RIG={rig}", f"PORT={PORT}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with (
        tempfile.TemporaryDirectory() as profile,
        subprocess.Popen(command, cwd=ROOT, start_new_session=True, **pipes) as demo,
    ):
        if not any(ADDRESS in line for line in demo.stdout):
            raise SystemExit("the demo ended without a page")
        browser = Browser(ADDRESS, profile)
        try:
            time.sleep(seconds)
        finally:
            os.killpg(demo.pid, signal.SIGINT)
        try:
            output = demo.stdout.read()
            browser.shows()
        finally:
            browser.close()
    return output[output.index("stability, ") :]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rigs", nargs="+")
    parser.add_argument("--seconds", type=float, default=60.0)
    arguments = parser.parse_args()
    isolate(os.environ)
    for rig in arguments.rigs:
        print(f"{rig}: {summary_of(rig, arguments.seconds)}", flush=True)


if __name__ == "__main__":
    main()
