# MOVED mixrank.results.records
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.results.records import *
sys.modules[__name__] = importlib.import_module('mixrank.results.records')
