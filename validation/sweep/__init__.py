"""The seeded sweep: every Greek, on inputs that nobody chose. See docs/sweep.md."""
