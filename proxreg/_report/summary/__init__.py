"""What the summary of a result says."""
