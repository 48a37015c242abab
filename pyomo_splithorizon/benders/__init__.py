"""The paper's Algorithm 1: an exact first stage and relaxed second stages, joined by cuts.

In: a relaxed Program, the period at which to split it, and the solvers. Out: a `Split`, with the
best plan, the cuts, and any bound that a global solver has proven. Start at `loop.py`.
"""
