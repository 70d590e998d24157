# MOVED mixrank.sample.frames
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.frames import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.frames')
