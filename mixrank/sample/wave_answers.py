# MOVED mixrank.sample.wave_items
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.wave_items import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.wave_items')
