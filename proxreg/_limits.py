"""Size limits, set well above real use and checked before anything is allocated."""

MAX_COLUMNS = 2_000
MAX_KERNEL_CELLS = 2_000_000_000  # rows times columns: 16 GB
MAX_DRAWS = 5_000_000  # observations, under frequency weights, that each get a random draw
MAX_LEVELS = 1_000
MAX_DISTINCT = 100_000  # values of one column that partitions count between them
MAX_TIMES = 1_000
MAX_REPLICATES = 1_000_000
MAX_ARMS = 50
MAX_SUBGROUPS = 50
MAX_VISITS = 50
