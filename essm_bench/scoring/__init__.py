"""Playing policies on paired episodes, and the results."""
