"""The subcommands, their flags and their help.

A flag is a keyword of the Python functions, and is made from that keyword's declaration. Only the
flags of the command line's own outputs, and keywords that belong to no set, are declared here.
"""

import argparse
import difflib
import re
import shlex
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

from mixrank import datasets
from mixrank._version import __version__
from mixrank.api.class_arguments import ModelArguments
from mixrank.api.compare_classes import TableOptions
from mixrank.api.constraints import ConstraintArguments
from mixrank.api.fit_trajectories import RegressionArguments, TrajectoryArguments
from mixrank.api.fit_transitions import WaveArguments
from mixrank.api.hierarchies import GroupArguments
from mixrank.core.keywords import Declaration as Flag
from mixrank.count.methods import OPTIONS
from mixrank.errors import in_python_syntax
from mixrank.files.table import Options
from mixrank.files.writers import FORMATS
from mixrank.sample.keywords import DataKeywords

Flags = dict[str, Any]
"""This has the values that were typed, by keyword. The library keeps the other defaults."""

_EXAMPLES = """\
examples:
  mixrank example lsat7
  mixrank fit survey.csv
  mixrank fit survey.sav "starts_with('Q')" --weights w --na 98,99 --format json
  mixrank classes survey.csv --classes 3 --save members.csv --plot profiles.png
  mixrank classes survey.sav "starts_with('Q')" --covariates "age + C(sex)" \\
      --outcomes income --report paper.docx

Run 'mixrank COMMAND --help' for a command's flags."""

_WAVES = """\
examples:
  mixrank transitions wide.csv "a1 + b1 + c1" "a2 + b2 + c2" --classes 2
  mixrank transitions long.csv "a + b + c" --id person --time year --plot flow.png"""

_TRAJECTORIES = """\
examples:
  mixrank trajectories long.csv "score ~ age + I(age**2)" --id person --plot curves.png
  mixrank trajectories wide.csv "y1 + y2 + y3 + y4" --times 0,1,2,4 --random none"""

_REGRESSIONS = """\
examples:
  mixrank regressions ratings.csv "liking ~ price + brand" --id person --save segments.csv
  mixrank regressions trials.csv "cbind(yes, no) ~ dose" --family binomial --classes 2"""

_FORMULAS = """\
formulas (put them in quotes):
  "a + b + c"              these items
  ". - id"                 every column but id and the design columns
  "starts_with('Q') - Q9"  a selection; also matches('^A[0-9]')
  "Q('age group') + b"     any column name
  "a:b + c + d"            a and b may depend on each other within a class
  "options(a) + b"         one item for each option listed in the cells of a
  "choice(a + b) + c"      one item from columns that are a question's options
  "C(a) + O(b) + N(c)"     nominal, ordinal, numeric"""

_COVARIATES = """
  "a + b + c ~ age + sex"  also regress the classes on covariates"""

_DESIGNS = """\
A design file gives the classes' shares and, for each class and item, the chance
of "yes" or a list of the chances of all answers:
  {"weights": [0.6, 0.4],
   "probabilities": [[0.2, 0.3, [0.7, 0.2, 0.1]], [0.8, 0.9, [0.1, 0.3, 0.6]]]}

example:
  mixrank simulate 3 design.json --nobs 250,1000 --samples 200"""


def _method_options() -> dict[str, Flag]:
    """Return the options of all methods, each with the names of those that take it."""
    flags: dict[str, Flag] = {}
    for method, options in OPTIONS.items():
        for name, flag in options.declarations().items():
            before = f"{flags[name].help}; " if name in flags else ""
            flags[name] = Flag(flag.takes, f"{before}{method}: {flag.help}")
    return flags


METHOD_OPTIONS = _method_options()
TABLE_OPTIONS = TableOptions.declarations()
_MODEL = ModelArguments.declarations() | {"starts": TABLE_OPTIONS.pop("starts")}
_METHOD = {
    "method": Flag(
        (*OPTIONS,),
        "calibrated: rank tests (default); svt: Kwon and Mbakop's threshold; ks: Kasahara and "
        "Shimotsu's tests and criteria",
    ),
    **METHOD_OPTIONS,
}
_CHECKS = {"checks": Flag(bool, "do not look for dependent items, traits and gradations")}
_CLASSES = {
    "n_classes": Flag(int, "how many (default: as many as mixrank recommends)"),
    "names": Flag("A,B", "of the classes, from the largest; 2=A,1=B also orders them"),
    **GroupArguments.declarations(),
    **ConstraintArguments.declarations(),
    "invariance": Flag(bool, "test whether the groups, or the waves, have the same classes"),
    "covariates": Flag("FORMULA", "regress the classes or transitions on these: 'age + C(sex)'"),
    "save": Flag("FILE", f"write the rows with their classes: {', '.join(FORMATS)}"),
    "plot_scale": Flag(
        ("units", "z"), "of the profiles' means (default: units, if they are alike)"
    ),
}
_ONE_WAVE = {
    "start": Flag("FILE", "start from these classes, saved with --format json"),
    "cut": Flag(int, "with --save: merge the classes until N are left"),
    "plot_items": Flag("A,B", "the items of the profiles to draw, from the top"),
    "reference": Flag("CLASS", "the class that odds are against (default: the first)"),
    "one_step": Flag(bool, "fit the classes again with the covariates"),
    "direct": Flag("ITEM", "the covariates act on this item too; ITEM=TERM,TERM chooses some"),
    "over": Flag("COLUMN", "predict the classes' shares over this covariate"),
    "outcomes": Flag(
        "COLUMNS",
        "compare the classes on each of these: income,C(vote); or regress one within each class: "
        "'income ~ sex', 'Count(visits) ~ age'",
    ),
    "adjust": Flag("FORMULA", "adjust the outcomes for these covariates, alike in all classes"),
    "bch_weights": Flag(bool, "with --save: also write the BCH weights"),
}
_WAVE_FLAGS = WaveArguments.declarations()
_TRANSITIONS = {
    "n_classes": Flag("N", "how many, or 4,3 for each wave's (default: by rank tests)"),
    "varying": Flag("NAME=A,B", "in wide data, a covariate's column at each wave"),
    "at": Flag("NAME", "give the transitions at this covariate's answers, or at NAME=20,60"),
    **{name: _ONE_WAVE[name] for name in ("outcomes", "adjust")},
}
_STUDY = {
    "nobs": Flag("N", "sample sizes, as in 500,2000"),
    "samples": Flag(int, "how many samples of each design and size"),
    "seed": Flag(int, "the same seed gives the same table"),
    "n_jobs": Flag(int, "processes; -1 for every core"),
}
_BY = {"by": Flag("COLUMN", "a table for each value of this column")}
_PAPER = {
    "report": Flag("FILE", "write a paper (.docx, .html) or its tables (.xlsx, .csv, folder)")
}
_DATA = DataKeywords.declarations() | Options.declarations()
_TABLE = {"format": Flag(("text", "csv", "json"), "of standard output", "text")}
_SECTIONS = {
    "the method": _METHOD,
    "the model": _MODEL,
    "the table of models, or the samples to draw": TABLE_OPTIONS | _STUDY,
    "the sample": DataKeywords.declarations(),
    "the file (found from its content unless given)": Options.declarations(),
}


def _summary(*kinds: str, formats: Sequence[str] = ()) -> dict[str, Flag]:
    """Return the flags of a command that prints a summary and draws these kinds of picture."""
    flags = {
        "format": Flag(("text", "json", "html", "latex", *formats), "of standard output", "text"),
        "full": Flag(bool, "print the summary with its details"),
        "plot": Flag("FILE", "also draw a picture: .png, .pdf, .svg, .eps, .jpg or .tif"),
    }
    return flags | ({"plot_kind": Flag(kinds, "what --plot draws", kinds[0])} if kinds else {})


_COUNT = _METHOD | _CHECKS | _summary("evidence", "spectrum", "pairs", "sensitivity", "dependence")
_FIT = _MODEL | _DATA | _PAPER
_OF_ITEMS = {
    "invariance",
    "plot_scale",
    "start",
    "plot_items",
    "direct",
    *GroupArguments.declarations(),
}
_PERSONS = (
    {name: flag for name, flag in (_CLASSES | _ONE_WAVE).items() if name not in _OF_ITEMS}
    | _summary("profiles", "effects", "tree", "shares")
    | {"starts": _MODEL["starts"]}
    | {name: TABLE_OPTIONS[name] for name in ("max_classes", "vlmr")}
    | _DATA
    | _PAPER
)
# A command's usage, what it does, the end of its help, and its flags.
_COMMANDS: dict[str, tuple[str, str | None, dict[str, Flag]]] = {
    "example NAME": ("estimate the number of classes in example data", None, _COUNT),
    "fit FILE [FORMULA]": ("estimate the number of classes in a file", _FORMULAS, _COUNT | _DATA),
    "classes FILE [FORMULA]": (
        "describe the classes, and say who is in them",
        _FORMULAS + _COVARIATES,
        _CLASSES
        | _ONE_WAVE
        | _summary("profiles", "tree", "shares", "groups", "types")
        | _FIT
        | TABLE_OPTIONS,
    ),
    "compare-classes FILE [FORMULA] [FORMULA...]": (
        "give the table of models with 1, 2, ... classes",
        _FORMULAS,
        _summary(formats=["csv"])
        | GroupArguments.declarations()
        | _WAVE_FLAGS
        | _FIT
        | TABLE_OPTIONS,
    ),
    "transitions FILE FORMULA [FORMULA...]": (
        "say who moves between classes over waves",
        _WAVES,
        _WAVE_FLAGS
        | _CLASSES
        | _TRANSITIONS
        | _summary("flow", "waves", "profiles", "groups", "types")
        | _FIT,
    ),
    "trajectories FILE MODEL": (
        "find classes of persons who follow different curves",
        _TRAJECTORIES,
        _PERSONS | TrajectoryArguments.declarations(),
    ),
    "regressions FILE MODEL": (
        "find classes that have different regressions",
        _REGRESSIONS,
        _PERSONS | RegressionArguments.declarations(),
    ),
    "compare FILE [FORMULA]": ("list every method's estimate", _FORMULAS, _BY | _TABLE | _DATA),
    "simulate DESIGN... --nobs N": (
        "measure how often the estimate is right",
        _DESIGNS,
        _STUDY | _METHOD | _TABLE,
    ),
}
# These are the words of a usage that are no flags, with their settings for argparse.
_OPERANDS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "NAME": ("name", ", ".join(datasets.names()), {"choices": datasets.names()}),
    "FILE": ("file", "CSV, Excel, ods, SPSS, Stata, SAS, rds or Parquet; - for standard input", {}),
    "[FORMULA]": ("formula", "the items (default: what looks like answers)", {"nargs": "?"}),
    "FORMULA": ("formula", "the items; in wide data, those of the first wave", {"nargs": "?"}),
    "MODEL": ("formula", "the response and the terms whose effects differ by class: 'y ~ x'", {}),
    "[FORMULA...]": ("later", "the items of each later wave", {"nargs": "*", "default": []}),
    "DESIGN...": ("designs", "1 to 5 (Kwon and Mbakop 2021), or a JSON file", {"nargs": "+"}),
}
KNOWN = {name: flag for *_, flags in _COMMANDS.values() for name, flag in flags.items()}
_RENAMED = {"na_values": "na", "checks": "no-checks", "kind": "plot-kind", "scale": "plot-scale"}
_REPEATED = ("na_values", "as_text", "as_number", "links", "direct", "outcomes", "report")
_SEVERAL = ("traits", "density", "variances", "covariances", "ratings", "counts")
_PATHS = ("file", "plot", "designs", "save", "start", "report")
_MORE_HELP = {
    "subset": "; or COLUMN=VALUE,VALUE. The others keep their place in the design",
    "replicate_scale": "; or C1,C2,... with one for each",
    "links": "; A,B=table frees their whole table",
    "na_values": ": 98,99 for all items, or age=999 for one column, such as a covariate; COLUMN= "
    "with no code, or '', keeps codes such as 99 as answers",
}


def flag_of(name: str) -> str:
    return "--" + _RENAMED.get(name, name.removeprefix("n_").replace("_", "-"))


def as_flag(name: str, value: Any = ...) -> str:
    """Spell a keyword for a message: ``na_values=[8, 9]`` is ``--na 8,9``."""
    if name not in KNOWN and name not in _RENAMED:
        return in_python_syntax(name, value)
    if (value is False and name in ("psu", "imputations", "paired")) or (
        value is None and name == "random"
    ):
        value = "none"
    if value is ... or (name in KNOWN and KNOWN[name].takes is bool):
        return flag_of(name)

    def typed(given: Any) -> str:
        parts = map(str, given if isinstance(given, list | tuple) else [given])
        return ",".join(re.sub("([,=])", r"\\\1", p) if name == "na_values" else p for p in parts)

    if name == "paired" and value != "none":
        value = value[0]
    if name == "constraints":
        return " ".join(shlex.join([flag_of(name), *map(str, each)]) for each in value)
    if isinstance(value, Mapping):
        return " ".join(f"{flag_of(name)} {_for_a_shell(f'{k}={typed(value[k])}')}" for k in value)
    return f"{flag_of(name)} {_for_a_shell(typed(value))}"


def _for_a_shell(value: str) -> str:
    if "'" in value and not re.search(r'["$`!]', value):
        return f'"{value}"'
    return f"'{value}'" if value in ".," else shlex.quote(value)


class Misuse(Exception):
    """The command line cannot be parsed."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        keywords["description"] = textwrap.fill(keywords["description"], 78)
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **keywords
        )

    def error(self, message: str) -> NoReturn:
        raise Misuse(f"{message.rstrip('.')}. See '{self.prog} --help'.")


def parse(argv: Sequence[str]) -> tuple[str, Flags]:
    """Return the command's name and its flags."""
    parser, commands = _parsers()
    words: list[str] = []
    for word in argv:  # argparse would take the codes in "--na -9,-8" for a flag.
        is_code = words[-1:] in (["--na"], ["--times"]) and re.match(r"-\.?\d", word)
        words.append(f"{words.pop()}={word}" if is_code else word)
    if not words or (command := commands.get(words[0])) is None:
        parser.parse_args(words or ["--help"])
        parser.error("the command must come first")
    # Intermixed, so that a formula may follow the flags.
    given, unknown = command.parse_known_intermixed_args(words[1:])
    if wrong := next((word.partition("=")[0] for word in unknown if word.startswith("--")), None):
        near = difflib.get_close_matches(wrong, map(flag_of, vars(given)), n=1, cutoff=0.5)
        command.error(f"unknown flag {wrong}" + (f" (did you mean {near[0]}?)" if near else ""))
    if unknown:
        hint = " (put a formula in quotes)" if "formula" in given else ""
        command.error(f"too many arguments: {' '.join(unknown)}{hint}")
    flags = {name: value for name, value in vars(given).items() if value is not None}
    for name in flags.keys() - _PATHS:
        for word in flags[name] if isinstance(flags[name], list) else [flags[name]]:
            # A byte that the locale cannot decode arrives as a lone surrogate.
            if re.search("[\ud800-\udfff]", str(word)):
                command.error(f"{word!a} is not text in this terminal's encoding: type it again")
    return words[0], {"format": "text"} | flags


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(
        prog="mixrank",
        description="How many latent classes does a sample contain, and how sure is that?",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"mixrank {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for usage, (summary, epilog, flags) in _COMMANDS.items():
        name, *operands = usage.split()
        command = commands.add_parser(
            name,
            usage=f"mixrank {usage} [flags]",
            help=summary,
            description=summary[0].upper() + summary[1:] + ".",
            epilog=epilog,
        )
        for word in filter(_OPERANDS.__contains__, operands):
            dest, text, settings = _OPERANDS[word]
            command.add_argument(dest, metavar=word.strip("[.]"), help=text, **settings)
        groups: dict[str, Any] = {}
        for title, section in _SECTIONS.items():
            groups |= dict.fromkeys(section, command.add_argument_group(title))
        for key, flag in flags.items():
            settings = _settings(key, flag, name == "compare-classes")
            groups.get(key, command).add_argument(flag_of(key), dest=key, **settings)
    return parser, dict(commands.choices)


def _settings(name: str, flag: Flag, compares: bool) -> dict[str, Any]:
    """Return what argparse must know of a flag. A table of models takes several values of some."""
    text = flag.help + _MORE_HELP.get(name, "")
    if flag.takes is bool:
        return {"action": "store_const", "const": name != "checks", "help": text}
    if isinstance(flag.takes, tuple):
        text += f" (default: {flag.default})" if flag.default else ""
        settings: dict[str, Any] = {"choices": flag.takes, "metavar": f"{{{','.join(flag.takes)}}}"}
    elif isinstance(flag.takes, str):
        settings = {"metavar": flag.takes, "type": _READERS.get(name), "required": name == "nobs"}
    else:
        settings = {"metavar": "N" if flag.takes is int else "NUMBER", "type": flag.takes}
    if compares and name in _SEVERAL:
        settings |= {"choices": None, "type": _WHOLE_NUMBERS if flag.takes is int else listed}
        text += "; give several with commas between them"
    if name == "constraints":  # A name may hold commas and equals signs.
        settings["nargs"] = "+"
    if name in (*_REPEATED, "paired", "varying", "at", "constraints"):
        return settings | {"action": "append", "help": f"{text}; may be repeated"}
    return settings | {"help": text}


def listed(text: str) -> list[str]:
    """Split names at commas. A comma in a name comes after a backslash."""
    return [name.replace(r"\,", ",").strip() for name in re.split(r"(?<!\\),", text)]


def _like(example: str, read: Callable[[str], Any]) -> Callable[[str], Any]:
    """Make a reader of a flag's value show an example when it fails."""

    def reader(text: str) -> Any:
        try:
            return read(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not like {example}") from None

    return reader


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _bandwidth(text: str) -> float | str | dict[str, float]:
    pairs = (pair.rsplit("=", 1) for pair in text.split(","))
    return {name.strip(): float(h) for name, h in pairs} if "=" in text else _number_or_word(text)


def _link(text: str) -> tuple[tuple[str, ...], str | None]:
    names, *kind = re.split(r"=(trend|table)$", text)
    return tuple(listed(names)), kind[0] if kind else None


def _name_and_list(text: str) -> tuple[str, list[str] | None]:
    item, _, terms = text.partition("=")
    return item, listed(terms) if terms else None


_WHOLE_NUMBERS = _like("500,2000", lambda text: [*map(int, text.split(","))])
_READERS: dict[str, Callable[[str], Any]] = {
    "separator": lambda text: {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text),
    "replicate_scale": _like(
        "0.5,0.25", lambda t: [*map(float, t.split(","))] if "," in t else float(t)
    ),
    "alpha": _number_or_word,
    "bandwidth": _like("x=0.5,y=2", _bandwidth),
    "links": _link,
    **dict.fromkeys(("direct", "varying", "at"), _name_and_list),
    "paired": listed,
    "n_classes": _like("4,3", lambda text: [*map(int, text.split(","))]),
    "free": lambda text: text if text == "all" else listed(text),
    "names": listed,
    "plot_items": listed,
    "nobs": _WHOLE_NUMBERS,
    "times": _like("0,1,2.5", lambda text: [*map(float, text.split(","))]),
}
