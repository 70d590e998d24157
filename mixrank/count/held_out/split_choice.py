# MOVED mixrank.count.bounds.variates
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.bounds.variates import *
sys.modules[__name__] = importlib.import_module('mixrank.count.bounds.variates')
