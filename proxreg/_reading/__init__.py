"""From a table and a formula to the rows of a fit.

Each partition is `selection`-ed and summed up in a small `survey`; `read` takes every decision
from the surveys' total; and `parts` then turns a partition into rows. A pandas frame is one
partition, whose rows are kept. Only `opening` knows what several partitions need beforehand.
"""
