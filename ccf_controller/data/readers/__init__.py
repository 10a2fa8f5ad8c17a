"""One reader per kind of source. Each gives a recording or ready tuples, in SI units."""
