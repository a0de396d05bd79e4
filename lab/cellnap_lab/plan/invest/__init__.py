"""Which small cells to build and when to run them, under uncertain demand and prices.

Hsu, Chang and Chen's two-stage stochastic program. `problem` states it, `program` writes it for
HiGHS, and `methods` solves it beside its baselines. `setup` makes one from a user's files.
"""
