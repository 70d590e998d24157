# MOVED mixrank.sample.records
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.records import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.records')
