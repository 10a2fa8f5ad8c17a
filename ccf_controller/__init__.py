"""Keep a system stable or safe when its model is wrong, and say in every cycle what is proved."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .control.socp.robust import RobustController as RobustController
    from .control.synthesis import lyapunov_certificate as lyapunov_certificate
    from .control.synthesis import riccati_certificate as riccati_certificate
    from .core.certificate import Certificate as Certificate
    from .core.certificate import QuadraticCertificate as QuadraticCertificate
    from .core.certificate import with_hold_margin as with_hold_margin
    from .core.dataset import Dataset as Dataset
    from .core.decision import Decision as Decision
    from .core.decision import Status as Status
    from .core.errors import CcfError as CcfError
    from .core.errors import CcfWarning as CcfWarning
    from .core.errors import InputError as InputError
    from .core.model import Pendulum as Pendulum
    from .core.uncertainty import Uncertainty as Uncertainty
    from .data.store import load_dataset as load_dataset
    from .runs.commissioning import Commissioning as Commissioning
    from .runs.control_loop import ControlLoop as ControlLoop

__version__ = "0.2.0"

# Names load on first use: a node sets its signal handlers and thread count before numpy starts,
# and the logger, the watchdog and --help never wait for numba.
_MODULES = {
    "CcfError": ".core.errors",
    "CcfWarning": ".core.errors",
    "Certificate": ".core.certificate",
    "Commissioning": ".runs.commissioning",
    "ControlLoop": ".runs.control_loop",
    "Dataset": ".core.dataset",
    "Decision": ".core.decision",
    "InputError": ".core.errors",
    "Pendulum": ".core.model",
    "QuadraticCertificate": ".core.certificate",
    "RobustController": ".control.socp.robust",
    "Status": ".core.decision",
    "Uncertainty": ".core.uncertainty",
    "load_dataset": ".data.store",
    "lyapunov_certificate": ".control.synthesis",
    "riccati_certificate": ".control.synthesis",
    "with_hold_margin": ".core.certificate",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
