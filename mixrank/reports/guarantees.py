# MOVED mixrank.reports.count
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.reports.count import *
sys.modules[__name__] = importlib.import_module('mixrank.reports.count')
