# MOVED mixrank.count.svt.spectrum
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.svt.spectrum import *
sys.modules[__name__] = importlib.import_module('mixrank.count.svt.spectrum')
