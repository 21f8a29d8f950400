"""A trade's last step: into totals and a report."""
