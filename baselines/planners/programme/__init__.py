"""The problem over a horizon, as one convex programme.

The oracle solves it where no faster method applies, `mpc-lp` solves it in every slot, and the tests
hold the faster methods to it. `formulation.py` states it, in the terms of `algebra.py`.
"""
