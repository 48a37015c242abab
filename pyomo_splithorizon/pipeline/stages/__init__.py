"""One stage of many, in one scenario, on arrays.

In: the stage's Program, the state that it is handed, and the cuts on the one that it hands on. Out:
a checked decision, or a cut for the stage before. Start at `solver.py`.
"""
