# MOVED mixrank.engine.starts
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.engine.starts import *
sys.modules[__name__] = importlib.import_module('mixrank.engine.starts')
