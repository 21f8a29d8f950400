"""Monte Carlo. `model` makes a law of paths from a market, and `estimate` gives its Greeks."""
