# MOVED mixrank.results.comparison
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.results.comparison import *
sys.modules[__name__] = importlib.import_module('mixrank.results.comparison')
