"""What only `essm data init` needs: guessing whose series is whose, and writing a scenario file."""
