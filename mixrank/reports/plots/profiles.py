# MOVED mixrank.reports.figures.draw
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.reports.figures.draw import *
sys.modules[__name__] = importlib.import_module('mixrank.reports.figures.draw')
