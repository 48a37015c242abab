"""Linear solvers: a `LinearProgram` goes in, and a `Solution` with a point and duals comes out.

Callers use `scaled.ScaledLp`, which scales the program for a solver and repairs its duals.
"""
