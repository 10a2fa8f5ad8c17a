"""The view node, and the live page that it serves."""
