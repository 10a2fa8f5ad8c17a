"""Checking a run, and starting it: offline, or as processes."""
