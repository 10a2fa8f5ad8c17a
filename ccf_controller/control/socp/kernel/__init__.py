"""The compiled solver of the SOCP. Start at ``round.py``."""
