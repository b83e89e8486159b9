"""Whatever is in a file, the reader gives a model or its own error.

The byte-wise fuzzer seldom gets past the syntax, so these inputs are made of whole tokens.
"""

import random
import re
from contextlib import suppress
from pathlib import Path

import pytest
from pyomo.core import Var

from pyomo_cbs.ampl.parsing import functions
from pyomo_cbs.ampl.syntax import infix, limits
from pyomo_cbs.formats import FormatError

SEEDS = Path(__file__).parent / "seeds"
DECLARATIONS = """
set A ordered = {'a', 2}; set E = {(1, 'a'), (2, 2)}; set D default {}; param t symbolic = 'a';
param p {A} default 2; var x := 1; var y {A}; var w = x ^ 2; suffix sosno;
"""
NUMBERS = ["0", "1", "2", "-1", "0.5", "1e308", "Infinity", "(Infinity - Infinity)", "t", "'%d'"]
NUMBERS += ["x", "w", "x.ub", "w.val", "y[2]"]
SETS = ["A", "E", "D", "{}", "Reals", "Integers", "ASCII", "1..3", "1..99", "1..1e300"]
# N stands for a number, S for a set, F for a function and O for an operator.
FORMS = {
    "N": "(N O N); -N; not N; F(N); F(N, N); F(S); F(N, S); F(N, S, N); F(); p[N]; y[N]; (N in S);"
    "((N, N) in S); (S within S); (S = S); (if N then N else N); sum {i in S} i * N;"
    "prod {S} N; max {(i, j) in S} N; (exists {i in S: i <= N} N); (N <= N <= N);"
    "<<N, N| N, N, N>> (N); numberof N in (N, N); (atmost N {S} (N)); alldiff {i in S} N;"
    "(N ==> N else N)",
    "S": "{N, N}; {(N, N)}; (N..N); (N..N by N); (S union S); (S inter S); (S diff S); {S, S};"
    "(S cross S); (S symdiff S); {i in S: N}; {(N, j) in S}; (setof {i in S} (i, N));"
    "(union {S} S); (inter {S} S); interval (N, N]; integer [N, N); (N, N]; (if N then S else S)",
    "C": "var v >= N, <= N, := N; var v in S; var v integer in S; var v {S}; var v {S} = N;"
    "minimize o: N; c {S}: N; c: N >= N; c: N = N; c: N <= N <= N; param q {S} = N, in S;"
    "set U ordered by S = S; set U {S} within S = S; let D := S; let {i in S} p[i] := N;"
    "fix {S} x := N; for {i in S} let x := N; check N; let x.sosno := N; include (N)",
}


def generated(rng, symbol="C", depth=4):
    if symbol in "FO":
        return rng.choice(sorted(functions.NAMES if symbol == "F" else infix.LEVELS))
    if symbol != "C" and rng.randrange(depth + 1) < 2:
        return rng.choice(NUMBERS if symbol == "N" else SETS)
    form = rng.choice(FORMS[symbol].split(";")).replace("|", ";")
    return re.sub(r"\b[NSFO]\b", lambda match: generated(rng, match[0], depth - 1), form)


def declaration(rng):
    return f"{DECLARATIONS} {generated(rng)};"


def mutant(rng):
    name = rng.choice(["network.*", "roster.*", "script.run"])
    text = "".join(path.read_text() for path in sorted(SEEDS.glob(name), reverse=True))
    tokens = re.findall(r"\s*(?:[\w.']+|[:<>=]+|\S)", text)
    for _ in range(rng.randint(1, 2)):
        at, source = rng.randrange(len(tokens)), rng.randrange(len(tokens))
        tokens[at : at + rng.randrange(3)] = tokens[source : source + rng.randrange(3)]
    return "".join(tokens)


def test_the_fuzzers_short_seeds_are_models(read):
    for line in (SEEDS / "statements.txt").read_text().splitlines():
        assert read(line).x.ctype is Var, line
    for line in (SEEDS / "tables.dat").read_text().splitlines():
        assert read((SEEDS / "tables.mod").read_text(), line).x.ctype is Var, line


@pytest.mark.parametrize(("make", "count"), [(declaration, 1500), (mutant, 300)])
def test_a_model_or_a_format_error(read, monkeypatch, caplog, make, count):
    monkeypatch.setattr(limits, "MAX_STEPS", 20_000)
    rng = random.Random(0)
    models = 0
    for _ in range(count):
        with suppress(FormatError):
            read(make(rng))
            models += 1
    assert 0.05 * count < models < 0.95 * count
    assert not [record for record in caplog.records if record.name.startswith("pyomo.")]
