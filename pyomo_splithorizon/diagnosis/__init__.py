"""Why a model is infeasible or unbounded.

In: a Program that has no optimum. Out: the numbers of the columns or constraints at fault, which
`plugins/messages.py` puts into the user's words.
"""
