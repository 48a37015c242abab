"""Store tables: a bound and schedules by dynamic programming, one store at a time.

In: a Program with propagated bounds. Out: for any prices on the rows that tie its stores together,
a proven lower bound, a plan that follows the tables, and the cost-to-go at any period.

`decompose` takes the program apart (`prepare`, `curved_flows`, `placement`, `groups`, `steps`,
`shapes`) and samples what each group of decisions can do (`features`, `formulas`, `boxes`, `cells`,
`polytopes`, `clouds`). `tables` solves the stores with the compiled loops (`layout`, `hulls`,
`strips`, `polylines`, `sweep`, `follow`). `prices` and `mixing` choose the prices, and `future`
makes cuts. `between`, `closing`, `profiles` and `samples` serve one stage of many.
docs/method.md says what is proven.
"""
