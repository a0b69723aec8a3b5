"""`size`: whether a battery pays, which one, and for whom."""
