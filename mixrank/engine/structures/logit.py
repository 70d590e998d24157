# MOVED mixrank.engine.structures.shares
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.engine.structures.shares import *
sys.modules[__name__] = importlib.import_module('mixrank.engine.structures.shares')
