# ruff: noqa
from mixrank.sample.advice.missing_codes import recognised_codes as recognised_codes  # SHIM  # noqa
from mixrank.sample.advice.recognition import about_codes as about_codes  # SHIM  # noqa
