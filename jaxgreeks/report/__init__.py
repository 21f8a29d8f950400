"""A book's risk as one document: `gather` the figures, set them out in `parts`, and write."""
