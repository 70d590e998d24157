# MOVED mixrank.sample.items.order
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.items.order import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.items.order')
