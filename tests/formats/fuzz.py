"""Fuzz a reader with atheris: every input must give a model or a FormatError.

    python tests/formats/fuzz.py nl|mod|dat -max_total_time=600

Further arguments go to libFuzzer. It starts from the project's own files, and saves an input that
fails in the current folder; give that file as an argument to run it again.
"""

import logging
import re
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import atheris
import pyomo.environ  # noqa: F401

import pyomo_cbs  # noqa: F401  (first, so that only the readers are instrumented)

with atheris.instrument_imports(include=["pyomo_cbs"], enable_loader_override=False):
    from pyomo_cbs import load
    from pyomo_cbs.ampl.parsing import functions
    from pyomo_cbs.ampl.syntax import infix
    from pyomo_cbs.formats import FormatError, nl  # noqa: F401

ROOT = Path(__file__).parents[2]
TABLES = ROOT / "tests/ampl/language/seeds/tables.mod"  # the model for every .dat input
FLAGS = ["-timeout=30", "-rss_limit_mb=2500", "-max_len=4096", "-print_final_stats=1"]
# A few bytes of AMPL can ask for minutes of lawful work, which would pass for a hang.
LOW_LIMITS = {
    "MAX_STEPS": 20_000,
    "MAX_SET_SIZE": 1000,
    "MAX_MODEL_SIZE": 500,
    "MAX_RECURSION": 200,
    "MAX_REPEATS": 200,
    "_MAX_SHOWN": 500,
}


def own_files(*extensions):
    folders = (ROOT / "examples", ROOT / "tests")
    paths = (path for folder in folders for path in folder.rglob("*"))
    return sorted(path for path in paths if path.suffix in extensions)


def seeds(kind):
    if kind == "dat":
        yield from TABLES.with_suffix(".dat").read_bytes().splitlines()
    elif kind == "mod":
        for path in own_files(".mod", ".run"):
            data = path.with_suffix(".dat")
            yield path.read_bytes() + (b"\ndata;\n" + data.read_bytes() if data.exists() else b"")
        # Short inputs are read sooner, and a mutation is more likely to hit what matters in them.
        yield from TABLES.with_name("statements.txt").read_bytes().splitlines()
    else:
        sys.path.append(str(ROOT / "tests"))
        from nl_files import EXPRESSIONS, objective_file, to_binary

        texts = [path.read_text() for path in own_files(".nl")]
        for text in texts + [objective_file(expression) for expression in EXPRESSIONS]:
            yield from (text.encode(), to_binary(text, "<"), to_binary(text, ">"))


def ampl_words():
    """For libFuzzer's dictionary. It cannot learn the words that the reader looks up in tables."""
    text = "".join(seed.decode() for seed in seeds("mod"))
    words = {*re.findall(r"[A-Za-z]{2,}", re.sub("#.*", "", text)), *functions.NAMES, *infix.LEVELS}
    return "".join(f'" {word} "\n' for word in sorted(words))


def lower_ampl_limits():
    for name, module in list(sys.modules.items()):
        if name.startswith("pyomo_cbs.ampl."):
            for limit in LOW_LIMITS.keys() & vars(module).keys():
                setattr(module, limit, LOW_LIMITS[limit])


def main(kind, *flags):
    logging.disable(logging.CRITICAL)
    lower_ampl_limits()
    with TemporaryDirectory() as folder:
        path, corpus = Path(folder, f"input.{kind}"), Path(folder, "corpus")
        files = [TABLES, path] if kind == "dat" else [path]

        def read(raw):
            path.unlink(missing_ok=True)  # ext4 goes to the disk for a file that is overwritten
            path.write_bytes(raw)
            with suppress(FormatError):
                load(*files)

        arguments = [sys.argv[0], *FLAGS, *flags]
        if kind != "nl":
            Path(folder, "words").write_text(ampl_words())
            arguments.append(f"-dict={folder}/words")
        if all(flag.startswith("-") for flag in flags):
            corpus.mkdir()
            for i, seed in enumerate(seeds(kind)):
                (corpus / str(i)).write_bytes(seed)
            arguments.append(str(corpus))
        atheris.Setup(arguments, read)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
