"""From a listed option chain to a market: read, screen, imply the forwards, fit the smiles."""
