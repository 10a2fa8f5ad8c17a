"""The continuous guarantee: a set-membership estimator, and a safety filter on its bounds."""
