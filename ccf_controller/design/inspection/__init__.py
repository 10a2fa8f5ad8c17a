"""Is a store good enough, and where? The parts of ``ccf data inspect``."""
