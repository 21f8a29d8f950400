"""The calls that users make, and their results."""
