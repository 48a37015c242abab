"""The solvers that the algorithm calls.

In goes a `Program` or a `LinearProgram`, in the user's units, with a `Clock`. Out comes a
`Solution`: a status, and any point, duals and bound. `protocols` defines these, `choose` turns the
user's options into solvers, `lp` and `nlp` have one file a solver, and `numerics` scales what goes
in and checks what comes out.
"""
