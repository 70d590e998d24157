# MOVED mixrank.sample.advice.doubts
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.advice.doubts import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.advice.doubts')
