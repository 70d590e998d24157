# MOVED mixrank.sample.items.codebook
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.items.codebook import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.items.codebook')
