"""Curves, vol surfaces and dividends, and a `Market` that reads them and plain numbers alike."""
