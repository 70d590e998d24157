# ruff: noqa
# fmt: off
# SHIM: the whole file
from mixrank.errors import MixRankError
from mixrank.results.frames import InvarianceTests, invariance
_ASKED_BY = {"groups": "groups=", "types": "within=", "waves": "fit_transitions"}
def grouping_of(record, *kinds):
    if record.grouping is None or record.grouping.kind not in kinds:
        raise MixRankError(f"This needs classes that were fitted with {_ASKED_BY[kinds[0]]}. Fit them so first.")
    return record.grouping
def chain_of(record):
    return grouping_of(record, "waves").chain
def labels_of(grouping):
    labels = [each.label for each in grouping.strata]
    is_numbered = grouping.kind != "groups" and all(x.isdecimal() and x == str(int(x)) for x in labels)
    return [*map(int, labels)] if is_numbered else labels
