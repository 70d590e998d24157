"""What order a column's answers have: that of a rating scale, of its categories, or of its text.

A rating scale is written here from low to high, with "<" between its rungs and "|" between the
wordings of one rung. Labels are taken for a scale only if each stands on a rung of its own.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush

from mixrank.sample.advice.missing_codes import means_no_answer
from mixrank.sample.answers import as_number
from mixrank.sample.items.summary import Distribution
from mixrank.sample.limits import MAX_SCALE_POINTS
from mixrank.sample.wording import plain_words

_NUMBERED = (
    re.compile(r"[(\[]?([-+]?\d{1,2})(?:$|(\s*[-–=:.)\]])\s*(?=[^\d\s])|\s+(?=[^\W\d]|\())"),
    re.compile(r".*\D\s*(?=[(\[])[(\[]([-+]?\d{1,2})([)\]])$"),
)
# Each language has the ways to weaken or strengthen a pole (*), the midpoints, and pairs of poles.
_BIPOLAR = [
    (
        "slightly *|* slightly|* a little|mildly * < somewhat *|* somewhat|tend to *|rather *|"
        "fairly *|partly *|partially *|moderately *|* moderately|mostly *|quite * < * < very *|"
        "strongly *|* strongly|* a lot|highly * < extremely *|completely *|* completely|"
        "totally *|fully *|definitely *|very strongly *",
        "neutral|neither|undecided|neither {0} nor {1}|neither {1} nor {0}|neither {1} or {0}",
        "disagree/agree, dissatisfied/satisfied, unsatisfied/satisfied, unlikely/likely, "
        "unimportant/important, unhappy/happy, oppose/support, oppose/favor, oppose/favour, "
        "disapprove/approve, difficult/easy, hard/easy, bad/good, negative/positive, false/true, "
        "untrue/true, inaccurate/accurate, uncomfortable/comfortable, unsafe/safe, "
        "unhelpful/helpful, ineffective/effective, dislike/like, liberal/conservative",
    ),
    (
        "eher *|ziemlich * < * < sehr * < äußerst *|völlig *",
        "neutral|teils teils|weder noch",
        "unzufrieden/zufrieden, unwichtig/wichtig, unwahrscheinlich/wahrscheinlich, schlecht/gut",
    ),
    (
        "plutôt *|assez * < * < très *|tout à fait *|totalement *|fortement *",
        "neutre|ni {1} ni {0}|ni d'accord ni en désaccord",
        "en désaccord/d'accord, en désaccord/en accord, insatisfait/satisfait, mauvais/bon",
    ),
    (
        "algo *|parcialmente * < * < muy * < totalmente *|completamente *",
        "neutral|neutro|indiferente|regular|ni {1} ni {0}|ni {0} ni {1}",
        "en desacuerdo/de acuerdo, insatisfecho/satisfecho, malo/bueno, mala/buena",
    ),
    (
        "* parcialmente|* em parte < * < muito * < * totalmente|* plenamente|* fortemente",
        "neutro|indiferente|regular|nem {1} nem {0}|não {1} nem {0}",
        "discordo/concordo, insatisfeito/satisfeito, ruim/bom",
    ),
    (
        "abbastanza *|parzialmente * < * < molto *|fortemente * < completamente *|totalmente *",
        "neutrale|neutro|né {1} né {0}",
        "in disaccordo/d'accordo, insoddisfatto/soddisfatto",
    ),
    (
        "enigszins *|beetje * < * < zeer * < helemaal *|volledig *",
        "neutraal|niet {1} niet {0}|noch {1} noch {0}",
        "oneens/eens, mee oneens/mee eens, ontevreden/tevreden",
    ),
]
# Words that all the labels share are optional, so the first also fits "not at all ... very safe".
_SCALES = [
    "not at all|not|none < not very|not so|not too|not really|slightly|a little|a little bit|"
    "a bit|little < somewhat|some < moderately|fairly|a moderate amount < quite|quite a bit|"
    "quite a lot|mostly| < very|very much|a lot|much < extremely|completely|a great deal",
    "never|none of the time < almost never|hardly ever|very rarely < rarely|seldom|"
    "a little of the time < occasionally|once in a while < sometimes|some of the time < "
    "about half the time|fairly often < often|frequently < very often|very frequently|usually|"
    "most of the time < almost always < always|all the time|all of the time",
    "never < less often|rarely|less than once a month|less than monthly < monthly|once a month < "
    "a few times a month|several times a month < weekly|once a week < a few times a week|"
    "several times a week < almost every day|daily or almost daily < daily|every day|once a day < "
    "several times a day",
    "not at all < several days < more than half the days < nearly every day",
    "terrible|very poor|very bad < poor|bad < below average < fair|average|ok|okay|neutral|"
    "acceptable|satisfactory < above average < good < very good < excellent",
    "none < very low < low < medium|moderate|average|middle < high < very high",
    "none|absent < minimal|very mild < mild|slight < moderate < severe < very severe|extreme",
    "much worse < worse < somewhat worse|a little worse|slightly worse < same|the same|"
    "about the same|no change < somewhat better|a little better|slightly better < better < "
    "much better",
    "definitely not|definitely no < probably not|probably no < might or might not|maybe|possibly "
    "< probably|probably yes < definitely|definitely yes",
    "* überhaupt nicht zu|* gar nicht zu < * nicht zu < * eher nicht zu < teils teils|neutral|"
    "weder noch|* teilweise zu < * eher zu < * zu < * voll zu|* voll und ganz zu|* völlig zu",
    "gar nicht|überhaupt nicht < kaum|wenig < etwas|mittelmäßig < ziemlich < sehr < äußerst",
    "nie|niemals < selten < manchmal|gelegentlich < oft|häufig < sehr oft|meistens < immer",
    "pas du tout < pas < plutôt pas|peu < neutre|ni d'accord ni pas|moyennement < plutôt|assez "
    "< < très|tout à fait|beaucoup",
    "jamais < rarement < parfois|quelquefois|de temps en temps < souvent < très souvent < toujours",
    "nada < poco|pouco < algo < bastante < mucho|muy|muito",
    "nunca < casi nunca|quase nunca < rara vez|raramente < a veces|algunas veces|às vezes|"
    "ocasionalmente < a menudo|frecuentemente|frequentemente < casi siempre|quase sempre < "
    "siempre|sempre",
    "per niente|per nulla < poco < abbastanza < molto < moltissimo",
    "mai < raramente < a volte|qualche volta < spesso < sempre",
    "nooit < zelden < soms < regelmatig < vaak < altijd",
    "никогда < редко < иногда < часто < всегда",
    "совершенно не согласен|полностью не согласен < не согласен < скорее не согласен < "
    "нейтрально < скорее согласен < согласен < полностью согласен|совершенно согласен",
    "非常不同意 < 不同意 < 一般|中立 < 同意 < 非常同意",
    "非常不满意 < 不满意 < 一般 < 满意 < 非常满意",
]
_VERBS = ("stimme", "trifft")  # They stand for * in the German scale.


def answer_order(
    labels: Collection[str], column: Distribution, is_ordinal: bool
) -> tuple[list[str], bool]:
    """Put a column's labels in order, and tell whether that order is certain."""
    if column.storages == {"ordered"} or (is_ordinal and column.neighbours):
        order, is_settled = category_order(labels, column.neighbours)
        return order, is_settled and column.storages == {"ordered"}
    scale = scale_order(labels) if is_ordinal and column.storages <= {"text", "mixed"} else None
    return scale or natural_order(labels), scale is not None


def natural_order(labels: Iterable[str]) -> list[str]:
    return sorted(labels, key=_natural_key)


def _natural_key(label: str) -> tuple[int, float, list[str], str]:
    """Sort numerals by their value and then text, with "2 good" before "10 best"."""
    if not math.isnan(number := as_number(label)):
        return 0, number, [], label
    pieces = re.split(r"([0-9]+)", label.casefold())
    return 1, 0.0, [piece.zfill(20) if piece.isdigit() else piece for piece in pieces], label


def category_order(
    labels: Iterable[str], neighbours: Iterable[tuple[str, str]]
) -> tuple[list[str], bool]:
    """Keep each category before its neighbour, and tell whether that settles the order.

    Where it does not, as when partitions list different categories, the natural order decides.
    """
    used = set(labels)
    sorter: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(used, ()))
    for earlier, later in neighbours:
        sorter.add(later, earlier)
    try:
        sorter.prepare()
    except CycleError:
        return natural_order(used), False
    order, settled = [], True
    ready: list[tuple[bool, tuple[int, float, list[str], str]]] = []
    while sorter.is_active():
        for label in sorter.get_ready():
            heappush(ready, (label in used, _natural_key(label)))
        is_used, (*_, label) = heappop(ready)
        if is_used:
            order.append(label)
            settled = settled and not ready
        sorter.done(label)
    return order, settled


def scale_order(labels: Collection[str]) -> list[str] | None:
    """Return the labels from low to high, or None unless they are surely a rating scale."""
    if not 2 <= len(labels) <= MAX_SCALE_POINTS or any(map(means_no_answer, labels)):
        return None
    for ranks in _rankings(labels):
        if len(set(ranks)) == len(labels):
            return [label for _, label in sorted(zip(ranks, labels, strict=True))]
    return None


def is_on_a_scale(label: str) -> bool:
    return any(plain_words(label) in rungs for rungs in _rungs())


def _rankings(labels: Collection[str]) -> Iterator[list[int]]:
    """Yield each way to give all the labels a rank: by their codes, or by their words."""
    for pattern in _NUMBERED:
        matches = [match for label in labels if (match := pattern.match(label.strip()))]
        if len(matches) == len(labels) and any(c.isalpha() for c in "".join(labels)):
            numbers = [int(match[1]) for match in matches]
            # "1 year" is more than "6 months". Codes count up, or are set off by a sign.
            worded = [match for match in matches if match[0] != match.string or match[2]]
            if max(numbers) - min(numbers) < len(labels) or all(match[2] for match in worded):
                yield numbers
    words = [plain_words(label).split() for label in labels]
    poles = [set(label) for label in words if label != ["neutre"]] or [set()]
    shared = set.intersection(*poles) - {"not", "very", "a"}
    for dropped in [set(), shared] if shared else [set()]:
        keys = [" ".join(word for word in label if word not in dropped) for label in words]
        for rungs in _rungs():
            if all(key in rungs and (key or dropped) for key in keys):
                yield [rungs[key] for key in keys]


@cache
def _rungs() -> list[dict[str, int]]:
    """Return for each scale the rank of each wording."""
    scales = list(dict.fromkeys(s.replace("*", verb) for s in _SCALES for verb in _VERBS))
    for degrees, midpoints, pairs in _BIPOLAR:
        for low, high in (pair.split("/") for pair in pairs.split(", ")):
            below = reversed(degrees.replace("*", low).split("<"))
            above = degrees.replace("*", high)
            scales.append("<".join([*below, midpoints.format(low, high), above]))
    ranked = (enumerate(scale.split("<")) for scale in scales)
    return [{plain_words(w): n for n, rung in rungs for w in rung.split("|")} for rungs in ranked]
