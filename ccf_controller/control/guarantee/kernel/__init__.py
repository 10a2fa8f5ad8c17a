"""The four steps of the guarantee's proof: ``local_model``, ``observer``, ``reach``, ``decrease``."""
