# MOVED mixrank.sample.panel
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.panel import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.panel')
