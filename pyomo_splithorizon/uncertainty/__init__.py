"""Problems over scenarios, solved in this process or on a Dask cluster.

In: a function that builds a Pyomo model, and the scenarios to build it for. Out: a
`ScenarioReport`, with the shared first stage and each scenario's schedule. Start at `two_stage.py`.
`multistage/` has the same for a future that is revealed stage by stage.
"""
