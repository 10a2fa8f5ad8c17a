"""Turns the kernel into machine code, if numba is to be had. No mathematics lives here."""
