"""A trade's second step: into a batch that can be priced, or among the rejects."""
