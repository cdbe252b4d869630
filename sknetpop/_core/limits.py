"""The largest inputs that the package accepts, and the size of its batches."""

#: The kernels hold overlaps between paths in 16 bits.
MAX_PATH_LENGTH = 10_000
#: Matching two observations of this size takes a table of 200 MB.
MAX_PATHS = 10_000
#: Every prediction is a row with a probability for each vertex, which at this size takes 8 MB.
MAX_VERTICES = 1_000_000
#: Models of a sample of graphs keep a value for each pair of vertices.
MAX_GRAPH_VERTICES = 3_000
#: Reading a log of this many rows takes about 10 GB.
MAX_ROWS = 50_000_000
#: Sums of larger sample weights would lose the counts of single edits to rounding.
MAX_WEIGHT = 1e9
#: Predictions are computed this many probabilities at a time, which take 16 MB.
CELLS_AT_ONCE = 1 << 21
