"""A trade's first step: from tables to columns under our names."""
