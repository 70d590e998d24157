# MOVED mixrank.api.keywords
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.api.keywords import *
sys.modules[__name__] = importlib.import_module('mixrank.api.keywords')
