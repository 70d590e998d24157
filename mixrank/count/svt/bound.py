# MOVED mixrank.count.bounds.theorem
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.bounds.theorem import *
sys.modules[__name__] = importlib.import_module('mixrank.count.bounds.theorem')
