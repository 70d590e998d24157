# MOVED mixrank.reports.figures.count
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.reports.figures.count import *
sys.modules[__name__] = importlib.import_module('mixrank.reports.figures.count')
