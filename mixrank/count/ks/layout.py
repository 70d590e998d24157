# MOVED mixrank.count.ks.tables
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.ks.tables import *
sys.modules[__name__] = importlib.import_module('mixrank.count.ks.tables')
