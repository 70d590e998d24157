# MOVED mixrank.results.parameters
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.results.parameters import *
sys.modules[__name__] = importlib.import_module('mixrank.results.parameters')
