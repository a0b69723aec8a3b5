"""The forecaster of `planner`: an ensemble of weighted futures, for the community as a whole.

`past.py` keeps what an episode has shown. `like_days.py` makes futures of its days, and moves each
by how today differs, at the rates that `persistence.py` fits. `users.py` puts a user's own forecast
in their place, and `forecaster.py` joins the parts.
"""
