"""The two Pyomo plugins, and all that reads options for a user's model or writes into it.

In: a Pyomo model and keywords. Out: a Report with the schedule loaded into the model (`solver`,
`solve`), the model rewritten as its split problem (`transformation`), or an Explanation
(`explain`).
"""
