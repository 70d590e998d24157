# MOVED mixrank.reports.figures.classes
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.reports.figures.classes import *
sys.modules[__name__] = importlib.import_module('mixrank.reports.figures.classes')
