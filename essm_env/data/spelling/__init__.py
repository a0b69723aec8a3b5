"""How one cell is spelt: words, dates, numbers and units. Every stage reads cells through these."""
