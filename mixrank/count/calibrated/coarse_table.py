# MOVED mixrank.count.calibrated.likelihood_ratio
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.calibrated.likelihood_ratio import *
sys.modules[__name__] = importlib.import_module('mixrank.count.calibrated.likelihood_ratio')
