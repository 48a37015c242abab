"""Arithmetic around a solver's run, which itself calls no solver.

Before the run, a program goes in and a scaled or reduced one comes out. After it, a point or duals
go in, and a checked point or a proven bound comes out.
"""
