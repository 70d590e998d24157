# MOVED mixrank.engine.em
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.engine.em import *
sys.modules[__name__] = importlib.import_module('mixrank.engine.em')
