# MOVED mixrank.api.membership
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.api.membership import *
sys.modules[__name__] = importlib.import_module('mixrank.api.membership')
