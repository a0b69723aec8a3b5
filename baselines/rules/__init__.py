"""Policies that follow a rule: fixed ones, greedy, and the Lyapunov controllers."""
