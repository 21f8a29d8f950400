"""Early exercise, by the boundary at which it pays."""
