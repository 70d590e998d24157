# MOVED mixrank.formula.syntax
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.formula.syntax import *
sys.modules[__name__] = importlib.import_module('mixrank.formula.syntax')
