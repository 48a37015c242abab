"""One file a solver, behind the two protocols of `protocols.py`."""
