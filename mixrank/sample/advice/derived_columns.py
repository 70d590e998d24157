# MOVED mixrank.sample.advice.column_roles
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.advice.column_roles import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.advice.column_roles')
