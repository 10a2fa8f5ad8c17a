"""From launch arguments and parameter files to the settings of a run."""
