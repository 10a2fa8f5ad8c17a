"""The vocabulary of the method. Depends on numpy alone."""
