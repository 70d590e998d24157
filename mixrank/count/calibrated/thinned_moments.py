# MOVED mixrank.count.calibrated.split_moments
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.calibrated.split_moments import *
sys.modules[__name__] = importlib.import_module('mixrank.count.calibrated.split_moments')
