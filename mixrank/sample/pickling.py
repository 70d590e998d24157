# MOVED mixrank.results.migrations.pickles
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.results.migrations.pickles import *
sys.modules[__name__] = importlib.import_module('mixrank.results.migrations.pickles')
