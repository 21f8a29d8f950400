"""The mean of any function of the final price."""
