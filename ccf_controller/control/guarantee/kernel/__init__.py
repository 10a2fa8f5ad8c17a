"""The compiled steps of the continuous guarantee. Read ``local_model``, ``estimation`` and then ``hold``."""
