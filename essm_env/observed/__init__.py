"""What agents and users are shown: observations, forecasts and the figures of an episode."""
