# MOVED mixrank.reports.words
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.reports.words import *
sys.modules[__name__] = importlib.import_module('mixrank.reports.words')
