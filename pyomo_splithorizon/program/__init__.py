"""The array form of a model, on which every step after reading works.

In: arrays of bounds, rows and terms, as `reading` assembles them. Out: a `Program` (`program`),
smaller Programs for some of its periods (`slices`), and linear programs (`linear`). Nothing here
knows about Pyomo or a solver.

A *column* is a variable or a *term*. A term is the product of two columns, or a *curve* (a function
of one column). A *point* has one value for each column. Programs are always minimised.
"""
