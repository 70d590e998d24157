# MOVED mixrank.sample.subset
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.subset import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.subset')
