# MOVED mixrank.sample.items.summary
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.items.summary import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.items.summary')
