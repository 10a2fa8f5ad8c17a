"""Rewrite the tables at the end of settings.md from the settings' declarations."""

from pathlib import Path

from ccf_controller.core.declaration import declared
from ccf_controller.runs.settings.arguments import DERIVED, GROUPS

PAGE = Path(__file__).with_name("settings.md")
MARK = "<!-- update_settings.py writes the rest of this page. -->\n"


def shown(value):
    if isinstance(value, tuple):
        return ", ".join(map(shown, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def row(setting):
    marks = ["*live*"] * setting.live + ["*node only*"] * (setting.name in DERIVED)
    name, default = " ".join([f"`{setting.name}`", *marks]), shown(setting.default)
    values = ": ".join(filter(None, [setting.kind, setting.allowed]))
    return f"| {name} | {default and f'`{default}`'} | {setting.unit} | {values} | {setting.description} |"


def page():
    lines = [PAGE.read_text("utf-8").partition(MARK)[0] + MARK]
    for title, kinds in GROUPS.items():
        settings = [declared(kind)[name] for kind in kinds for name in kind.__annotations__]
        lines += [f"### {title}", "", "| Name | Default | Unit | Values | Meaning |", "| --- " * 5 + "|"]
        lines += [*map(row, settings), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
