"""The policy `planner`. docs/planner.md explains the method.

`policy.py` follows a batch of episodes, and `episode.py` decides when each one plans. `steps.py`
cuts the futures into steps. `by_recursion.py` plans where the charge is the only state, and
`by_programme.py` elsewhere, with `pooling.py` for cars and `month.py` for demand charges. Both
leave a `Plan`, whose curve of marginal values the slot's own optimum turns into a feasible action.

The constants were chosen on validation data, and are the same for every community.
"""
