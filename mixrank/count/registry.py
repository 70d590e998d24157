# MOVED mixrank.count.methods
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.methods import *
sys.modules[__name__] = importlib.import_module('mixrank.count.methods')
