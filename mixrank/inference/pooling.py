# MOVED mixrank.inference.estimates
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.inference.estimates import *
sys.modules[__name__] = importlib.import_module('mixrank.inference.estimates')
