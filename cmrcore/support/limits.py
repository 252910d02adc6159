"""Sizes past which input is refused, before anything is allocated for it. All are well above real use."""

OCCASIONS = 2_000
GROUPS = 10_000
MODELS = 10_000
DESIGN_COLUMNS = 5_000
DESIGN_CELLS = 50_000_000
FORMULA_LENGTH = 100_000
FORMULA_DEPTH = 200
REPLICATES = 10_000_000
FORMAT_FIELDS = 20_000  # edit descriptors in a Fortran FORMAT, once its repeats are written out
EXACT_TEST_ANIMALS = 10_000_000
LOGLINEAR_OCCASIONS = 20
LOGLINEAR_HISTORIES = 2**22  # groups x possible histories
YAML_BYTES = 1_000_000
YAML_VALUES = 100_000
YAML_DEPTH = 30
FILE_BYTES = 2_000_000_000
TABLE_COLUMNS = 4_000
TABLE_CELLS = 200_000_000
PREDICTIONS = 10_000
COVARIANCE_ROWS = 3_000  # past this, a covariance table of estimates is left out rather than refused
JOLLY_COVARIANCES = 250_000  # groups x rates x rates, past which their table is left out
FOLDS = 100
CASES = 10_000
SIMULATED_ANIMALS = 1_000_000_000
SIMULATED_CELLS = 200_000_000  # histories x occasions
