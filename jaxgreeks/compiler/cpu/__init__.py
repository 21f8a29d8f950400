"""XLA's CPU back end at its best: a program flattened, rid of repeats, and run in few loops."""
