"""The engine: batches of communities in motion, on one thread or several."""
