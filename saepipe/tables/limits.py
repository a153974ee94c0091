"""Limits far above real use. Input past them is refused before memory grows."""

MODEL_COLUMNS = 1_000
DESIGN_COLUMNS = 2_000  # replicate weights, or totals of a calibration
AREAS = 500_000
CELLS = 5_000_000
GRID_CELLS = 1_000_000  # inside the areas, inhabited or not
FORMULA_CHARACTERS = 50_000
FORMULA_NESTING = 30
INTERACTION_ORDER = 8
LINE_BYTES = 16 << 20
