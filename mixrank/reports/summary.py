# MOVED mixrank.reports.printout
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.reports.printout import *
sys.modules[__name__] = importlib.import_module('mixrank.reports.printout')
