"""Nonlinear solvers: a `Program`, cuts and a start go in, and a `Solution` comes out.

Each file adapts one solver to `protocols.NlpSolver` and maps that solver's statuses.
"""
