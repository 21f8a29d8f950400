"""All that reads or rewrites a jaxpr, or leans on XLA. It knows no finance."""
