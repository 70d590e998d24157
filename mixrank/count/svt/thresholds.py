# MOVED mixrank.count.bounds.concentration
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.bounds.concentration import *
sys.modules[__name__] = importlib.import_module('mixrank.count.bounds.concentration')
