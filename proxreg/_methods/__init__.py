"""The methods of estimation. Each supplies a kind of `Fit`, and nothing else."""
