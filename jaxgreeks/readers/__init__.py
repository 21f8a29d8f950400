"""Headings, symbols, and the layouts of books, markets and chains. Nothing here prices."""
