# MOVED mixrank.checks.link_search
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.checks.link_search import *
sys.modules[__name__] = importlib.import_module('mixrank.checks.link_search')
