"""R's objects ↔ DataFrames, as bytes."""
