# MOVED mixrank.sample.advice.column_names
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.advice.column_names import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.advice.column_names')
