"""A trade's third step: its Greeks, its scenarios or its P&L."""
