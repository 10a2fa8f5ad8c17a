"""Write the two reference pages from the source: the tables of settings.md, and all of python.md."""

import inspect
import re
import textwrap
from pathlib import Path

import ccf_controller as ccf
from ccf_controller.core import settings as nodes
from ccf_controller.core.declaration import declared
from ccf_controller.gym import Shield
from ccf_controller.runs.settings.arguments import DERIVED, GraphSettings
from ccf_controller.runs.settings.scenario import resolve
from sim_pendulum.parameters import Mounting, Physics

SETTINGS = Path(__file__).with_name("settings.md")
PYTHON = Path(__file__).with_name("python.md")
MARK = "<!-- update_reference.py writes the rest of this page. -->\n"

SCENARIOS = ("hardware", "commission", "collect", "stability", "safety")
# Each section has the settings that its classes themselves declare.
GROUPS = {
    "The run": (GraphSettings,),
    "Joints": (nodes.JointSettings, nodes.MotorSettings),
    "The control problem": (nodes.SolverSettings, nodes.TaskSettings, nodes.PoleSettings),
    "The guarantee": (nodes.GuaranteeSettings, nodes.TimingSettings),
    "The loop": (nodes.LoopSettings,),
    "Faults": (nodes.FaultSettings, nodes.WatchdogSettings),
    "Collecting and learning": (nodes.SweepSettings, nodes.LearningSettings),
    "Logger and recorder": (nodes.StoreSettings, nodes.LoggerSettings, nodes.RecorderSettings),
    "Simulator": (Physics, Mounting),
}
COMMON = (
    *("config", "out", "driver", "rig", "joint", "kind", "stops"),
    *("torque_limit", "rate", "dataset", "desired_topic", "duration", "view"),
)
COMMISSIONED = (
    *("region", "approach", "swing_up", "dynamics", "backup"),
    *("deflection", "stamp_error", "drive_delay", "drive_tick"),
)
PUBLIC = {
    "Running a controller": (ccf.ControlLoop, ccf.Commissioning, Shield, ccf.Decision, ccf.Status),
    "The paper's controller": (
        ccf.RobustController,
        ccf.Pendulum,
        ccf.Uncertainty,
        ccf.Dataset,
        ccf.load_dataset,
    ),
    "Certificates": (
        *(ccf.Certificate, ccf.QuadraticCertificate),
        *(ccf.lyapunov_certificate, ccf.riccati_certificate, ccf.with_hold_margin),
    ),
    "Errors": (ccf.CcfError, ccf.InputError, ccf.CcfWarning),
}


def shown(value):
    if isinstance(value, tuple):
        return ", ".join(map(shown, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def defaults(setting, scenarios):
    """Return the default, and each other value that a scenario gives the setting."""
    others = {}
    for name, values in scenarios.items():
        value = getattr(values, setting.name)
        if value != setting.default:
            others.setdefault(shown(value), []).append(name)
    texts = [f"`{shown(setting.default)}`"] if setting.default != "" else []
    texts += [f"`{value}` in {', '.join(names)}" for value, names in others.items()]
    return "; ".join(texts)


def row(setting, scenarios):
    name = f"`{setting.name}`"
    if setting.name in COMMON:
        name = f"**{name}**"
    if setting.name in COMMISSIONED:
        name += " *commissioned*"
    if setting.live:
        name += " *live*"
    if setting.name in DERIVED:
        name += " *node only*"
    values = ": ".join(filter(None, [setting.kind, setting.allowed]))
    return f"| {name} | {defaults(setting, scenarios)} | {setting.unit} | {values} | {setting.description} |"


def settings_page():
    scenarios = {name: resolve(name, {}) for name in SCENARIOS}
    lines = [SETTINGS.read_text("utf-8").partition(MARK)[0] + MARK]
    for title, kinds in GROUPS.items():
        lines += [f"### {title}", "", "| Name | Default | Unit | Values | Meaning |", "| --- " * 5 + "|"]
        lines += [row(declared(kind)[name], scenarios) for kind in kinds for name in kind.__annotations__]
        lines.append("")
    return "\n".join(lines)


def as_markdown(docstring):
    """Turn a docstring's sections into lists, and its example into a block of code."""
    text = re.sub(r":class:(`\w+`)", r"\1", inspect.cleandoc(docstring)).replace("``", "`")
    summary, *sections = re.split(r"^(Args|Attributes|Returns|Raises|Example):\n", text, flags=re.MULTILINE)
    parts = [summary.strip()]
    for title, body in zip(sections[::2], sections[1::2]):
        body = textwrap.dedent(body).strip()
        if title == "Example":
            words, prompt, code = body.partition(">>>")
            parts.append(f"{words}```pycon\n{prompt}{code}\n```")
        else:
            body = re.sub(r"^(\*{0,2}\w+): ", r"- `\1`: ", body, flags=re.MULTILINE)
            parts.append(f"*{title.replace('Args', 'Arguments')}*\n\n{body}")
    return "\n\n".join(parts)


def signature(name, thing):
    if inspect.isclass(thing) and issubclass(thing, (Exception, str)):
        return name
    parameters = inspect.signature(thing).parameters.values()
    plain = [str(each.replace(annotation=each.empty)) for each in parameters if each.name != "self"]
    return f"{name}({', '.join(plain)})"


def entry(thing):
    module = "ccf_controller.gym" if thing is Shield else "ccf"
    parts = [f"### {thing.__name__}", f"`{signature(f'{module}.{thing.__name__}', thing)}`"]
    parts.append(as_markdown(thing.__doc__))
    for name, member in vars(thing).items() if inspect.isclass(thing) else ():
        if not name.startswith("_") and isinstance(member, property) and member.__doc__:
            parts += [f"#### `{thing.__name__}.{name}`", as_markdown(member.__doc__)]
        elif not name.startswith("_") and inspect.isfunction(member) and member.__doc__:
            parts += [f"#### `{signature(f'{thing.__name__}.{name}', member)}`", as_markdown(member.__doc__)]
    return "\n\n".join(parts)


def python_page():
    parts = [PYTHON.read_text("utf-8").partition(MARK)[0] + MARK.strip()]
    for title, things in PUBLIC.items():
        parts += [f"## {title}", *map(entry, things)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    SETTINGS.write_text(settings_page(), "utf-8")
    PYTHON.write_text(python_page(), "utf-8")
