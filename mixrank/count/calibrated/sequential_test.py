# MOVED mixrank.count.calibrated.estimator
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.calibrated.estimator import *
sys.modules[__name__] = importlib.import_module('mixrank.count.calibrated.estimator')
