# MOVED mixrank.sample.items.ticks
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.items.ticks import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.items.ticks')
