# MOVED mixrank.core.distinct_rows
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.core.distinct_rows import *
sys.modules[__name__] = importlib.import_module('mixrank.core.distinct_rows')
