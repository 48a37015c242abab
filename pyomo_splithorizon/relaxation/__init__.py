"""Relax a Program, so that read as an LP it bounds the true optimum.

In: a `Program` and a `Recipe`. Out: the same program with tighter bounds and with added columns and
rows that every feasible point satisfies. `relax.relax` is the entry point.

The steps: propagate bounds (`bounds`, `switches`), add balance rows (`balance`, `ties`), and
enclose each term (`envelopes`, `enclosures`). `cells` refines the envelopes with binaries, and
`error_bound` gives the a priori bound on the relaxation's error.
"""
