"""Desired inputs. They prove nothing: the filter does."""
