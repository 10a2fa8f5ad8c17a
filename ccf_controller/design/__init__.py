"""From data to what a controller needs: fits, bounds and their checks."""
