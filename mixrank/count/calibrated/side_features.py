# MOVED mixrank.count.calibrated.sides
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.calibrated.sides import *
sys.modules[__name__] = importlib.import_module('mixrank.count.calibrated.sides')
