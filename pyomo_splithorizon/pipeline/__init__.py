"""One solve on arrays, as a fixed sequence of steps.

In: a `Task`, which is one Program (`single.py`) or a set of scenarios (`uncertainty/`), and a
clock. Out: an `Outcome`, with the best schedule, the best bound and the ending. Start at
`solve.py`.
"""
