# MOVED mixrank.results.frames
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.results.frames import *
sys.modules[__name__] = importlib.import_module('mixrank.results.frames')
