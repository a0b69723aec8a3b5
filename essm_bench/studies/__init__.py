"""Questions that take many comparisons: sweeps, fairness, free riding, the reproduction."""
