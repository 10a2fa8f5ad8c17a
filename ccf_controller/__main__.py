"""``python -m ccf_controller`` is ``ccf``."""

import sys

from .cli.main import main

sys.exit(main())
