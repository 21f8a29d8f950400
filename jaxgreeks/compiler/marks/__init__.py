"""Named calls that carry values into a trace, and out of it, with no argument to do so."""
