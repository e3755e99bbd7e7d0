"""Sizes past which fidctl refuses its input. docs/limits.md lists them."""

CAMPAIGN_FILE_BYTES = 2**20
POINTS_FILE_BYTES = 256 * 2**20
WORKBOOK_BYTES = 2**30  # unpacked
VARIABLES = 500
OUTPUTS = 500
OBJECTIVES = 4
MEMBERS = 2_000  # of all the vector outputs
DATA_POINTS = 20_000  # of all the fits
FORMULA_CHARACTERS = 100_000
FORMULA_DEPTH = 250  # what Python's recursion allows
LISTED = 10_000  # values or choices of one variable
FIDELITIES = 100
SCENARIOS = 1_000
ANALYSES = 20
SAMPLES = 1_000_000
WORKERS = 2_000
OUTPUT_BYTES = 2**30  # printed by one call
LINE_BYTES = 2**20  # a longer line is not read as numbers
LABELLED_BYTES = 2**28  # of a file in which outputs are sought by name or pattern
TEMPLATE_BYTES = 2**28
ERROR_TAIL_BYTES = 2_000  # of standard error, kept for a call that failed
MAGNITUDE = 1e15  # of a bound or a start; whole numbers are exact up to here
YIELD = 0.9999999  # the most that `min_yield` may be
OWN_POINTS = 100_000  # that one command tries, predicts or counts
