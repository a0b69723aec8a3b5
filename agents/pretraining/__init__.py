"""Training `pretrained`: made-up communities, and the run that learns from them."""
