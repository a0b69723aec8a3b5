"""Fitted iteration on the marginal value of charge."""
