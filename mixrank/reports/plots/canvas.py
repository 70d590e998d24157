# MOVED mixrank.reports.figures.canvas
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.reports.figures.canvas import *
sys.modules[__name__] = importlib.import_module('mixrank.reports.figures.canvas')
