# MOVED mixrank.sample.loadings
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.loadings import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.loadings')
