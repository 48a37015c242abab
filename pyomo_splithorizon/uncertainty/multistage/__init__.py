"""Many stages without foresight: stochastic dual dynamic programming on the user's own model.

In: as for two stages, and the stages' lengths. Out: a `MultistageReport` and a `Policy`. Start at
`solve.py`. `agreement` lets the scenarios agree on their states, `passes` has the forward and the
backward pass, `training` repeats them, and `running` judges the policy. Each scenario's part is in
`staged_scenario`.
"""
