# MOVED mixrank.engine.families.tables
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.engine.families.tables import *
sys.modules[__name__] = importlib.import_module('mixrank.engine.families.tables')
