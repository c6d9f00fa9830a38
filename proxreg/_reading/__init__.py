"""From a frame and a formula to the rows and columns of a fit. Start at `read`."""
