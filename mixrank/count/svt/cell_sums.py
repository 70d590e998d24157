# MOVED mixrank.count.svt.pair_operator
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.svt.pair_operator import *
sys.modules[__name__] = importlib.import_module('mixrank.count.svt.pair_operator')
