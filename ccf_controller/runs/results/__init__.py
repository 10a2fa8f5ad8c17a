"""What a run leaves: its summary, plot and design."""
