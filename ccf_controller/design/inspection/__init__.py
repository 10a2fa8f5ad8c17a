"""The parts of ``ccf data inspect``, which says whether a store is good enough, and where."""
