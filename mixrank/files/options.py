# MOVED mixrank.files.table
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.files.table import *
sys.modules[__name__] = importlib.import_module('mixrank.files.table')
