"""From logs and bags to tuples, the store that keeps them, and the checks that judge them."""
