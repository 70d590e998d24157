# MOVED mixrank.sample.build
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.build import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.build')
