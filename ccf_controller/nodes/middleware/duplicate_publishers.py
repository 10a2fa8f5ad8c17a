"""Moved to joint_states.py."""

from .joint_states import DuplicatePublisherDetector as DuplicatePublisherDetector
