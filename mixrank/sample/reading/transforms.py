# MOVED mixrank.sample.transforms
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.transforms import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.transforms')
