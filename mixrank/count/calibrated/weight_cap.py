# MOVED mixrank.count.calibrated.columns
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.calibrated.columns import *
sys.modules[__name__] = importlib.import_module('mixrank.count.calibrated.columns')
