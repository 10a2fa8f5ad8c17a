"""Run a script with the package denied what Windows lacks: ``python as_on_windows.py SCRIPT``.

Only the package's own modules are denied it, as the libraries choose their calls by the real system. It is
also an error to rename or delete a file that is open, and to open text without naming its encoding.
"""

import builtins
import os
import re
import runpy
import sys
import types
import warnings

import psutil

PACKAGES = ("ccf_controller", "sim_pendulum")
MISSING_MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "rclpy", "resource", "syslog", "termios", "tty"}
MISSING_NAMES = {
    "os": r"fork.*|nice|(?i:sched_).*|[gs]ete?[ug]id|[gs]etpriority|PRIO_.*|killpg|setsid|[gs]etpgid|uname"
    r"|sysconf|getloadavg|statvfs|mkfifo|f?chown|fchmod|fdatasync|p(read|write)|posix_.*|register_at_fork"
    r"|wait[34]|WNOHANG|O_(NONBLOCK|DIRECTORY|NOFOLLOW|CLOEXEC|SYNC)",
    "signal": r"SIG(KILL|HUP|PIPE|ALRM|QUIT|STOP|CONT|CHLD|XFSZ|USR.)|alarm|pause|[gs]etitimer|pthread_.*",
    "select": r"e?poll",
    "socket": r"AF_UNIX",
    "time": r"clock_.*|CLOCK_.*|tzset",
}
real_import = builtins.__import__


def restricted_import(name, globals=None, locals=None, fromlist=(), level=0):
    if level or not (globals or {}).get("__name__", "").startswith(PACKAGES):
        return real_import(name, globals, locals, fromlist, level)
    if name.partition(".")[0] in MISSING_MODULES:
        raise ModuleNotFoundError(f"No module named {name!r}", name=name)
    module = real_import(name, globals, locals, fromlist, level)
    if module.__name__ not in MISSING_NAMES:
        return module
    missing = re.compile(MISSING_NAMES[module.__name__])
    trimmed = types.ModuleType(module.__name__)
    vars(trimmed).update({key: value for key, value in vars(module).items() if not missing.fullmatch(key)})
    return trimmed


def refuse_open_files(event, arguments):
    paths = {"os.rename": arguments[:2], "os.remove": arguments[:1], "shutil.rmtree": arguments[:1]}
    for path in map(os.path.realpath, paths.get(event, ())):
        for file in psutil.Process().open_files():
            if os.path.commonpath((path, file.path)) == path:
                print(f"{event} of the open file {file.path}", file=sys.stderr)
                os._exit(1)  # An exception might be taken for an ordinary failure of the call.


if __name__ == "__main__":
    sys.path.pop(0)
    builtins.__import__ = restricted_import
    sys.addaudithook(refuse_open_files)
    for package in PACKAGES:
        warnings.filterwarnings("error", category=EncodingWarning, module=package)
    runpy.run_path(sys.argv[1], run_name="__main__")
