# MOVED mixrank.count.calibrated.rank_test
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.calibrated.rank_test import *
sys.modules[__name__] = importlib.import_module('mixrank.count.calibrated.rank_test')
