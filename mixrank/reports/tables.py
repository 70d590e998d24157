# MOVED mixrank.results.count
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.results.count import *
sys.modules[__name__] = importlib.import_module('mixrank.results.count')
