# MOVED mixrank.formula.terms
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.formula.terms import *
sys.modules[__name__] = importlib.import_module('mixrank.formula.terms')
