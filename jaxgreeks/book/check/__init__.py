"""A trade's second step: into a lot that can be priced, or among the rejects."""
