"""Run the code in the vignettes, and rewrite or check the output that they show.

A page's python, sh and r blocks run in a folder of their own, in one process for each language. The
folder starts with the files in data/ that the page links to. What a block prints stands in the text
block after it. A picture that the page links to is the file of that name which its code saves. A
block opened with "```r not-run" is only shown.
"""

import argparse
import difflib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("vignettes/*.md")), ROOT / "docs/reports.md"]
BLOCK = re.compile(r"^```(python|sh|r)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
PICTURE = re.compile(r"!\[[^\]]*\]\(([^)]+)\)")
DATA = re.compile(r"\]\((data/[^)]+)\)")
DECIMAL = re.compile(r"(-?(?<![\d.])\d+\.\d+(?:e[-+]\d+)?(?!\.?\d))")
END = "<<end of block>>"
SHOW_WARNINGS = """import warnings as _warnings
_warnings.showwarning = lambda message, kind, *rest: (
    kind.__name__ == "MixRankWarning" and print(f"{kind.__name__}: {message}")
)
"""
# The command, the script's first lines, and the line that ends a block.
LANGUAGES = {
    "python": ([sys.executable], SHOW_WARNINGS, f"print({END!r})\n"),
    "sh": (["bash", "-e"], "", f"echo {END!r}\n"),
    "r": (["Rscript"], "options(width = 100)\n", f"writeLines({END!r})\n"),
}


class PageError(Exception):
    pass


def execute(command: list[str], folder: Path) -> str:
    environment = {
        **os.environ,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "R_LIBS": os.pathsep.join([str(folder / "library"), os.environ.get("R_LIBS", "")]),
        "R_USER_DATA_DIR": str(folder),
        "RETICULATE_PYTHON": sys.executable,
        "MPLBACKEND": "agg",
        "PYTHONUNBUFFERED": "1",
        "PYTHONUTF8": "1",
    }
    try:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", timeout=600
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise PageError(error) from None
    if done.returncode:
        raise PageError(done.stderr.strip())
    return done.stdout


def r_obstacle(folder: Path) -> str | None:
    """Why R blocks cannot run here, if so. Only what lies outside this project counts."""
    needs = "library(generics); library(survey); invisible(reticulate::import('json'))"
    try:
        execute(["Rscript", "-e", needs], folder)
        execute([sys.executable, "-c", "import rpy2.robjects"], folder)
    except PageError as error:
        return " ".join(str(error).splitlines()[-2:]) or "R did not start"
    return None


def outputs(blocks: list[re.Match[str]], folder: Path) -> list[str]:
    printed = {}
    for language, (command, start, end) in LANGUAGES.items():
        if code := [block[2] + end for block in blocks if block[1] == language]:
            script = folder / f"page.{language}"
            script.write_text(start + "".join(code), encoding="utf-8")
            printed[language] = iter(execute([*command, str(script)], folder).split(END + "\n"))
    texts = (next(printed[block[1]]).strip("\n") for block in blocks)
    return ["".join(line.rstrip() + "\n" for line in text.splitlines()) for text in texts]


def agree(shown: str, printed: str) -> bool:
    """The same but for spacing, and for one unit in the last digit of a decimal."""
    old, new = (DECIMAL.split(text) for text in (shown, printed))
    if [words.split() for words in old[::2]] != [words.split() for words in new[::2]]:
        return False
    pairs = zip(map(Decimal, old[1::2]), map(Decimal, new[1::2]), strict=True)
    return all(abs(a - b) <= Decimal(1).scaleb(int(a.as_tuple().exponent)) for a, b in pairs)


def run_page(page: Path, check: bool, folder: Path) -> str:
    text = page.read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))
    if any(block[1] == "r" for block in blocks):
        if obstacle := r_obstacle(folder):
            message = f"needs R with generics, reticulate and survey, and rpy2 ({obstacle})"
            if os.environ.get("MIXRANK_REQUIRE_R"):
                raise PageError(message)
            return f"skipped: {message}"
        (folder / "library").mkdir()
        install = ["R", "CMD", "INSTALL", "--no-docs", "--no-byte-compile", "-l", "library"]
        execute([*install, str(ROOT / "r_bridge")], folder)
    for link in DATA.findall(text):
        if not (page.parent / link).is_file():
            raise PageError(f"{link} is missing")
        shutil.copy(page.parent / link, folder)
    printed = outputs(blocks, folder)
    for link in PICTURE.findall(text):
        made, kept = folder / Path(link).name, page.parent / link
        if not made.exists() or (check and not kept.exists()):
            raise PageError(f"{link} is missing, or the page's code does not save it")
        if not check:
            kept.parent.mkdir(exist_ok=True)
            shutil.copyfile(made, kept)
    if check:
        for block, output in zip(blocks, printed, strict=True):
            if not agree(shown := block[3] or "", output):
                lines = shown.splitlines(), output.splitlines()
                difference = difflib.unified_diff(*lines, "shown", "printed", lineterm="")
                raise PageError("\n".join(["run this script without --check:", *difference]))
        return "ok"
    fenced = iter(output and f"\n```text\n{output}```\n" for output in printed)
    text = BLOCK.sub(lambda block: f"```{block[1]}\n{block[2]}```\n{next(fenced)}", text)
    page.write_text(text, encoding="utf-8")
    return "written"


def outcome(page: Path, check: bool) -> str:
    with tempfile.TemporaryDirectory() as folder:
        try:
            return run_page(page, check, Path(folder))
        except PageError as error:
            return f"FAILED: {error}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="all by default")
    parser.add_argument("--check", action="store_true", help="change nothing; fail if out of date")
    arguments = parser.parse_args()
    status = 0
    with ThreadPoolExecutor(2) as pool:
        outcomes = pool.map(lambda page: outcome(page, arguments.check), arguments.pages)
        for page, text in zip(arguments.pages, outcomes, strict=True):
            print(f"{page.name}: {text}", flush=True)
            status |= text.startswith("FAILED")
    return status


if __name__ == "__main__":
    sys.exit(main())
