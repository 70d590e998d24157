"""What each subcommand does. Each returns its report."""

import json
import re
import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import mixrank
from mixrank.cli.arguments import METHOD_OPTIONS
from mixrank.cli.input import read_survey
from mixrank.cli.terminal import in_flags
from mixrank.errors import MixRankError
from mixrank.formula.names import common_start
from mixrank.methods.registry import checked_options
from mixrank.results import MixRankResults

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def example(arguments: Namespace) -> str:
    data = mixrank.datasets.load(arguments.name)
    report = _estimate(arguments, lambda _: {"formula": ".", "data": data, "freq": "count"})
    if arguments.format != "text":
        return report
    credit = textwrap.fill(f"Data: {mixrank.datasets.describe(arguments.name)}", 80)
    return f"{report.rstrip()}\n\n{credit}"


def fit(arguments: Namespace) -> str:
    return _estimate(arguments, read_survey)


def compare(arguments: Namespace) -> str:
    table = mixrank.compare(**read_survey(arguments))
    table["notes"] = table["notes"].map(in_flags, na_action="ignore")
    if arguments.format != "text":
        return _as_table(table, arguments.format)
    # Notes are sentences, too long for a column. Those on the data begin every row's.
    texts = table["notes"].fillna("") + " "
    shared = re.sub(r"(?s)(.*\. )?.*", r"\1", common_start(texts.tolist()), count=1)
    methods_by_note = {shared.strip(): ["all methods"]}
    for row, text in zip(table.itertuples(), texts, strict=True):
        if own := text.removeprefix(shared).strip():
            methods_by_note.setdefault(own, []).append(f"{row.method} {row.criterion}".strip())
    notes = [
        textwrap.fill(f"{', '.join(methods)}: {note}", 80, subsequent_indent="  ")
        for note, methods in methods_by_note.items()
        if note
    ]
    return "\n\n".join([_as_table(table.drop(columns="notes"), "text"), *notes])


def simulate(arguments: Namespace) -> str:
    designs = [_design(text) for text in arguments.designs]
    options = _given(arguments, ("samples", "seed", "n_jobs", *METHOD_OPTIONS))
    table = mixrank.simulate.study(designs, arguments.nobs, method=arguments.method, **options)
    return _as_table(table, arguments.format)


COMMANDS = {command.__name__: command for command in (example, fit, compare, simulate)}


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The flags that were typed. The library keeps the defaults of the others."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _estimate(arguments: Namespace, sample: Callable[[Namespace], dict[str, Any]]) -> str:
    # Flags are checked first, since reading and fitting may take long.
    options = _given(arguments, METHOD_OPTIONS)
    checked_options(arguments.method, options)
    picture = _picture_path(arguments.plot, arguments.plot_kind)
    results = mixrank.estimate(**sample(arguments), method=arguments.method, **options)
    record = results._record
    results = MixRankResults(replace(record, notes=tuple(map(in_flags, record.notes))))
    if picture is not None:
        _draw(results, picture, arguments.plot_kind or "evidence")
    if arguments.format == "json":
        return results.to_json()
    return getattr(results.summary(), f"as_{arguments.format}")()


def _picture_path(name: str | None, kind: str | None) -> Path | None:
    if name is None:
        if kind is not None:
            raise MixRankError("--plot-kind needs a file to draw in. Add --plot FILE.")
        return None
    path = Path(name).expanduser()
    if path.suffix.lower() not in _PICTURES:
        raise MixRankError(f"Cannot tell how to draw {name!r}. End it in {', '.join(_PICTURES)}.")
    if not path.parent.is_dir():
        raise MixRankError(f"There is no folder {str(path.parent)!r} for the plot. Make it first.")
    return path


def _draw(results: MixRankResults, path: Path, kind: Any) -> None:
    import matplotlib

    matplotlib.use("agg")  # there may be no display
    from matplotlib import pyplot

    results.plot(kind)
    try:
        pyplot.savefig(path, dpi=200, bbox_inches="tight")
    except OSError as error:
        raise MixRankError(
            f"Cannot write {str(path)!r}: {error.strerror}. Give another file to --plot."
        ) from None
    finally:
        pyplot.close()


def _design(text: str) -> Any:
    if text.isdecimal():
        return mixrank.simulate.paper_design(int(text))
    remedy = "See 'mixrank simulate --help' for an example."
    try:
        given = json.loads(Path(text).expanduser().read_bytes())
    except OSError as error:
        raise MixRankError(
            f"Cannot open the design {text!r}: {error.strerror}. Give 1 to 5, or a JSON file."
        ) from None
    except (ValueError, RecursionError) as error:
        raise MixRankError(f"The design {text!r} is not valid JSON ({error}). {remedy}") from None
    if not isinstance(given, dict) or given.keys() != {"weights", "probabilities"}:
        raise MixRankError(
            f'The design {text!r} must have just "weights" and "probabilities". {remedy}'
        )
    return mixrank.simulate.latent_class(**given, name=Path(text).stem)


def _as_table(table: pd.DataFrame, form: str) -> str:
    if form == "json":
        return table.to_json(orient="records", indent=2, double_precision=15)
    if form == "csv":
        return table.to_csv(index=False, lineterminator="\n")
    return table.to_string(index=False, float_format="{:.3g}".format, na_rep="")
