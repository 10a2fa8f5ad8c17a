"""The true plant and its node. Nothing here knows of the controller."""
