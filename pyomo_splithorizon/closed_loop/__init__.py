"""Shrinking and receding horizons: solve, apply the first periods, and move on.

In: a Pyomo model, the options of a solve, and perhaps a callback and a checkpoint. Out: a
`Simulation`, with the applied trajectory left in the model. Start at `simulate.py`.
"""
