# MOVED mixrank.sample.groups
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.groups import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.groups')
