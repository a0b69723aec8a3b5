"""The paper, regenerated: Table 2, Figures 1 to 8, and a test of its bound."""
