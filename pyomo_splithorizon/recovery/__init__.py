"""From a relaxed plan to a checked schedule.

In: a Program, its relaxation, and a plan whose relaxed periods cannot be run. Out: an `Incumbent`
with the best point found that satisfies the exact Program. Start at `schedules.py`.
"""
