"""The array form of a model, and reading a Pyomo model into it."""
