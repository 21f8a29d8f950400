"""Look into a user's traced payoff: where it jumps or kinks, and what it is when smoothed."""
