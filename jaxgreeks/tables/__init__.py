"""Files, cells, dates and numerals. Nothing here knows about finance."""
