"""One finite-difference solver, for early exercise, barriers, dividends and local vol."""
