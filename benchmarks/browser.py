"""Headless Chromium on a page, as a visitor has it: with no automation attached, and no privileges."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil


class Browser:
    def __init__(self, address, profile, is_idle=False):
        command = [shutil.which("chromium"), "--headless", "--disable-gpu", "--window-size=1280,900"]
        command += [f"--user-data-dir={profile}", "--remote-debugging-port=0", "--no-first-run"]
        command += ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
        if os.geteuid() == 0:  # As root it would put its own threads far above everything else.
            command = ["setpriv", "--bounding-set=-sys_nice", *command, "--no-sandbox"]
        if is_idle:
            command = ["chrt", "--idle", "0", *command]
        self._process = psutil.Popen([*command, address], stderr=subprocess.DEVNULL)
        self._port_file = Path(profile, "DevToolsActivePort")

    def processes(self):
        return [self._process, *self._process.children(recursive=True)]

    def shows(self):
        """Return the last state that the page has shown. Only now is anything attached to it."""
        from playwright.sync_api import sync_playwright

        if not self._port_file.exists():
            sys.exit("Chromium has not started")
        with sync_playwright() as tools:
            port = self._port_file.read_text().split()[0]
            page = tools.chromium.connect_over_cdp(f"http://127.0.0.1:{port}").contexts[0].pages[0]
            return page.inner_text("#state") or sys.exit("the page has not followed the run")

    def close(self):
        for process in self.processes():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self._process.wait()
        time.sleep(0.2)  # For its helpers to let go of the profile.
