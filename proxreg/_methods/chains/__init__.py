"""`longitudinal` and `mediation`: a chain of bridges, with a step for each stage."""
