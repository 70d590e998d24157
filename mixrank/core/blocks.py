# MOVED mixrank.core.linear_algebra
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.core.linear_algebra import *
sys.modules[__name__] = importlib.import_module('mixrank.core.linear_algebra')
