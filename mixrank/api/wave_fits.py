# ruff: noqa
from mixrank.api.hierarchies import with_invariance as with_wave_invariance  # SHIM  # noqa
from mixrank.api.membership import likeliest as likeliest  # SHIM  # noqa
from mixrank.api.membership import posterior_by_wave as chances_by_wave  # SHIM  # noqa
from mixrank.api.membership import wave_membership as row_chances  # SHIM  # noqa
