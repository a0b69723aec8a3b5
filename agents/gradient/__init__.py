"""Learning by the gradient of an episode's cost, through the functional model, without torch."""
