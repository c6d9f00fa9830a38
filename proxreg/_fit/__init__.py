"""What every kind of fit has in common, and fits that are pooled."""
