"""The mean of any function of the path."""
