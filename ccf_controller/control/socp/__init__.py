"""The paper's problem: the data-driven robust SOCP, and its solvers. Start at ``robust.py``."""
