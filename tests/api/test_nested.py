# ruff: noqa
from api.test_hierarchies import ITEMS, WAVES, as_long, grouped, panel, pupils  # SHIM
