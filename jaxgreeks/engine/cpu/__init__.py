"""XLA's CPU back end at its best: one loop, blocks, shared work and kernels kept on disk."""
