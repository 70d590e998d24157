# MOVED mixrank.count.bounds.held_out
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.bounds.held_out import *
sys.modules[__name__] = importlib.import_module('mixrank.count.bounds.held_out')
