# MOVED mixrank.reports.word
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.reports.word import *
sys.modules[__name__] = importlib.import_module('mixrank.reports.word')
