# MOVED mixrank.count.calibrated.stage
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.calibrated.stage import *
sys.modules[__name__] = importlib.import_module('mixrank.count.calibrated.stage')
