"""Check suggested bounds on real logs: estimate them from the first 70% of each, and predict the rest.

    python benchmarks/holdout.py [LOG ...]

The logs are of single pendulums whose zero is hanging. The default is the sound ones in ../shared/data.
"""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from ccf_controller.core.dataset import subset  # noqa: E402
from ccf_controller.core.errors import CcfError  # noqa: E402
from ccf_controller.core.model import Pendulum  # noqa: E402
from ccf_controller.core.uncertainty import Uncertainty  # noqa: E402
from ccf_controller.data.importer import load_source  # noqa: E402
from ccf_controller.data.readers.source import ImportOptions  # noqa: E402
from ccf_controller.data.tuples import moving_tuples  # noqa: E402
from ccf_controller.design.inspection.bounds import HoldOut, split  # noqa: E402
from ccf_controller.design.inspection.fit import ModelFit  # noqa: E402

LOGS = (
    "dfki_robust_codesign/rtcddist_67hz.csv",
    "dfki_simple_pendulum/ilqr_50hz.csv",
    "dfki_simple_pendulum/energy_shaping_200hz.csv",
    "dfki_simple_pendulum/dircol_333hz.csv",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("logs", nargs="*", type=Path, default=[ROOT.parent / "shared/data" / n for n in LOGS])
    logs = parser.parse_args().logs
    print("| Log | Model | Held out | Inside | Width | Without measurement error | Span of θ̈ |")
    print("| --- " * 7 + "|")
    for path in logs:
        data = load_source(path, ImportOptions(angle_offset=[math.pi])).dataset
        data = subset(data, moving_tuples(data))
        earlier, later = (subset(data, part) for part in split([(0, len(data))]))
        fit = ModelFit(earlier)
        for name, model in (("default", Pendulum()), ("fitted", fit.pendulum(9.81))):
            if model is None:
                print(f"| `{path.name}` | none: {fit.obstacle} | | | | | |")
                continue
            check = HoldOut(model, earlier, later, Uncertainty(0, 0, rows=[1]), most=len(later))
            print(
                f"| `{path.name}` | {name} | {check.count} | {check.inside:.1%} | {check.width:.1f} "
                f"| {check.model_width:.1f} | {check.spread:.1f} |"
            )


if __name__ == "__main__":
    try:
        main()
    except CcfError as error:
        sys.exit(str(error))
