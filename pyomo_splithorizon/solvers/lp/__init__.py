"""Linear solvers: a `LinearProgram` goes in, and a `Solution` with a point and duals comes out.

Callers use `scaled.Lp`, which scales the program for one of the solvers and repairs its duals.
"""
