# MOVED mixrank.core.workers
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.core.workers import *
sys.modules[__name__] = importlib.import_module('mixrank.core.workers')
