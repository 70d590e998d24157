# MOVED mixrank.core.binning
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.core.binning import *
sys.modules[__name__] = importlib.import_module('mixrank.core.binning')
