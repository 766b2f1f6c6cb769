"""What figures and pages share, and the report."""
