"""The log of calls: nothing that is paid for is lost, or paid for again."""

import functools
import json
import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from box_models import Spy, plate, plate_model, solve
from pytest import approx

from pyomo_cbs import BlackBox, UnsupportedModelError

SAMPLE = Path(__file__).with_name("calls_version_1.jsonl").read_bytes()
KILLED = """
import os, sys
from box_models import Spy, plate, plate_model, solve
spy = Spy(lambda a, b: os._exit(9) if len(spy.calls) > 14 else plate(a, b))
solve(plate_model(spy, log=sys.argv[1]), max_calls=40)
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "calls.jsonl"


def logged(path):
    return [tuple(json.loads(line)["inputs"]) for line in path.read_text().splitlines()[1:]]


def test_a_solve_goes_on_after_a_kill_that_tore_a_line(path):
    folders = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": folders}
    assert subprocess.run([sys.executable, "-c", KILLED, path], env=environment).returncode == 9
    before = logged(path)
    path.write_bytes(path.read_bytes() + b'{"inputs": [1.25, 3')
    result = solve(plate_model(spy := Spy(), log=path), max_calls=40, seed=5)
    assert (len(before), spy.count, result.calls) == (14, 26, 40)
    assert logged(path) == before + spy.calls and set(before) & set(spy.calls) == {spy.calls[0]}
    assert result.objective == approx(4, abs=1e-5)


@pytest.mark.parametrize(
    "content",
    [
        *(SAMPLE, SAMPLE.rstrip(), SAMPLE.replace(b"\n", b"\r\n\r\n"), b"\xef\xbb\xbf" + SAMPLE),
        *(SAMPLE + SAMPLE, SAMPLE + b"\0" * 9),
    ],
    ids=["plain", "unended", "windows", "marked", "joined", "zeros"],
)
def test_the_sample_of_version_1_is_read(path, content):
    path.write_bytes(content)
    m = plate_model(spy := Spy(), log=path)
    result = solve(m, max_calls=3)
    assert (result.objective, m.a.value, m.b.value, result.calls, spy.count) == (4.5, 2.5, 1, 4, 0)
    for _ in range(2):
        assert (solve(m, max_calls=6).calls, spy.count) == (6, 2)


def test_what_is_written_has_the_form_of_the_sample(path):
    m = plate_model(lambda a, b: plate(a, b) if a > 1 else 1 / 0, log=path)
    for m.a.value, m.b.value in ((2.5, 2.5), (0.5, 4.5)):
        pyo.value(m.cost)
    written, sample = (list(map(json.loads, c.splitlines())) for c in (path.read_bytes(), SAMPLE))
    assert written[1].pop("function") == written[2].pop("function")
    assert written[0] == sample[0] and written[1] | {"seconds": 61.25} == sample[1]
    assert written[2] | {"seconds": 3.5} == sample[2] | {
        "error": "ZeroDivisionError: division by zero"
    }


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b'["a", "b"]', b'["b", "a"]', "another box: it has the inputs"),
        (b'["a", "b"]', b'["a", "b", null]', "another box: it has the inputs"),
        (b'"area"]', b'"stress"]', "another box: it has the outputs"),
        (b'"plate"', b'"shell"', "another box: it has the box 'shell'"),
        (b'"version": 1', b'"version": 2', "version 2"),
        (b"[7.5, 6.25]", b"[7.5]", "line 2"),
        (b"[7.5, 6.25]", b'["7,5", 6.25]', "line 2"),
        (b'"error"', b"error", "line 3"),
        (SAMPLE, b"a,b\n1,2", "not a log"),
        (SAMPLE, b"my only copy", "not a log"),
    ],
    ids=lambda part: str(part)[:20],
)
def test_another_file_is_refused_and_left_as_it_is(path, old, new, words):
    path.write_bytes(content := SAMPLE.replace(old, new) + b'{"inp')
    with pytest.raises(
        UnsupportedModelError, match=f"calls.jsonl of the BlackBox 'plate'.*{words}"
    ):
        solve(plate_model(spy := Spy(), log=path), max_calls=9)
    assert (path.read_bytes(), spy.count) == (content, 0)


def test_a_mistyped_last_line_is_not_taken_for_a_torn_one(path):
    path.write_bytes(content := SAMPLE.replace(b"[3, 1]}", b"[3, 1],}"))
    with pytest.raises(UnsupportedModelError, match="line 5"):
        solve(plate_model(log=path), max_calls=9)
    assert path.read_bytes() == content


def test_a_torn_header_is_written_again(path):
    path.write_bytes(SAMPLE[:30])
    solve(plate_model(spy := Spy(), log=path), max_calls=3)
    assert logged(path) == spy.calls


def test_a_log_that_cannot_be_written_is_refused_before_any_call(tmp_path):
    with pytest.raises(UnsupportedModelError, match="cannot be read and written"):
        solve(plate_model(spy := Spy(), log=tmp_path), max_calls=3)
    assert not spy.count


def test_a_changed_model_uses_the_calls_that_still_count(path):
    path.write_bytes(SAMPLE)
    m = plate_model(log=path)
    m.enough.set_value(m.plate(m.a, m.b)["area"] >= 1)
    assert solve(m.clone(), max_calls=4).objective == 3
    m.a.setlb(2)
    assert solve(m.clone(), max_calls=4).objective == 4.5
    m.tall = pyo.Constraint(expr=m.b >= m.a - 1)
    assert solve(m, max_calls=4).objective == 7.5


def test_an_ordinary_search_starts_from_the_log(path):
    path.write_bytes(SAMPLE)
    assert solve(plate_model(log=path), algorithm="de", max_evaluations=1).objective == 4.5


def test_computed_inputs_resume_from_their_variables(path):
    def build(function):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(2), bounds=(0.5, 2))
        m.plate = BlackBox(function, outputs=("cost", "area"), log=path)
        cost, area = m.plate(m.x[0] ** 3 + m.x[1], m.x[1] / 3)
        m.cost, m.enough = pyo.Objective(expr=cost), pyo.Constraint(expr=area >= 2)
        return m

    first = solve(build(Spy()), max_calls=15).objective
    assert solve(build(spy := Spy()), max_calls=15, seed=8).objective == first
    assert not spy.count


def bowl(x, load, tally):
    """The least is the load, at the load."""
    tally.append(x)
    return (x - load) ** 2 + load


def bowl_model(function, path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.box = BlackBox(function, log=path)
    m.cost = pyo.Objective(expr=m.box(m.x))
    return m


def loaded(load, path):
    tally = []
    return bowl_model(functools.partial(bowl, load=load, tally=tally), path), tally


@pytest.mark.parametrize("cap", [1, 8, 16], ids=["lowered", "spent", "raised"])
def test_the_log_of_another_simulation_is_refused(path, cap):
    solve(loaded(1, path)[0], max_calls=8)
    content, (m, tally) = path.read_bytes(), loaded(3, path)
    with pytest.raises(UnsupportedModelError, match="another simulation: for the inputs"):
        solve(m, max_calls=cap)
    assert (path.read_bytes(), len(tally)) == (content, min(cap, 2))
    m.x.value = logged(path)[0][0]
    with pytest.raises(UnsupportedModelError, match="another simulation"):
        m.box.evaluate([m.x, 0])


def test_the_same_function_repeats_nothing_and_a_rewritten_one_one_call_once(path):
    solve(loaded(1, path)[0], max_calls=8)
    m, tally = loaded(1, path)
    assert solve(m, max_calls=10).calls == 10 and len(set(logged(path))) == 8 + len(tally) == 10

    def rewritten(x):
        tally.append(x)
        return x * x - 2 * x + 2

    for cap in (12, 12, 14):
        assert solve(bowl_model(rewritten, path), max_calls=cap).calls == cap
        assert (len(tally), len(set(logged(path)))) == (cap - 8, cap - 1)


def test_a_function_that_reads_a_file_is_checked_at_each_solve(path, tmp_path):
    name, tally = str(tmp_path / "load.txt"), []

    def simulate(x):
        tally.append(x)
        with open(name) as file:
            return bowl(x, float(file.read()), [])

    Path(name).write_text("1")
    for paid in (8, 9):
        assert (solve(bowl_model(simulate, path), max_calls=8).calls, len(tally)) == (8, paid)
    Path(name).write_text("3")
    with pytest.raises(UnsupportedModelError, match="another simulation"):
        solve(bowl_model(simulate, path), max_calls=8)


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_not_taken_for_a_change_nor_a_change_for_noise(path, seed):
    noise, tally = random.Random(seed), []

    def noisy(load):
        return bowl_model(lambda x: bowl(x, load, tally) + noise.gauss(0, 0.01), path)

    solve(noisy(1), max_calls=6)
    assert solve(noisy(1), max_calls=12).calls == len(tally) == 12
    with pytest.raises(UnsupportedModelError, match="another simulation"):
        solve(noisy(3), max_calls=20)
    assert len(tally) == 16


def test_a_log_that_names_no_function_is_checked_with_a_spare_call(path):
    path.write_bytes(SAMPLE)
    with pytest.raises(UnsupportedModelError, match=r"4\.5 as the output 'cost'.* gives 5\.5"):
        solve(plate_model(lambda a, b: (a + 3 * b, a * b), log=path), max_calls=6)


def test_the_sample_with_fingerprints_is_read(path):
    """It has 6 calls of `plate`, a repeat by a `Spy`, and two more calls."""
    path.write_bytes(Path(__file__).with_name("calls_signed.jsonl").read_bytes())
    calls = logged(path)
    result = solve(plate_model(spy := Spy(), log=path), max_calls=9)
    assert result.objective == min(a + 2 * b for a, b in calls if a * b >= 2 - 1e-6)
    assert result.calls == len(calls) == 9 and spy.count <= 1


def load_cases(logs):
    """(x - 1)^2 + (x - 3)^2 is least at 2, where it is 2."""
    m = pyo.ConcreteModel()
    m.x, m.case = pyo.Var(bounds=(0, 4)), pyo.Block(list(logs))
    for load, log in logs.items():
        m.case[load].box = BlackBox(lambda x, load=load: (x - load) ** 2, log=log)
    m.cost = pyo.Objective(expr=sum(case.box(m.x) for case in m.case.values()))
    return m


def test_the_boxes_of_an_indexed_block_do_not_take_each_others_calls(path, tmp_path):
    with pytest.raises(UnsupportedModelError, match=r"'case\[1\].box' and 'case\[3\].box' both"):
        solve(load_cases({1: path, 3: path}), max_calls=15)
    other = tmp_path / "other.jsonl"
    for _ in range(2):
        assert solve(load_cases({1: path, 3: other}), max_calls=15).objective == approx(2, abs=0.01)
    with pytest.raises(UnsupportedModelError, match=r"another box: it has the box 'case\[3\].box'"):
        solve(load_cases({1: other, 3: path}), max_calls=15)


def test_a_header_with_the_name_within_the_block_still_serves(path):
    header = {"format": "pyomo-cbs calls", "version": 1, "box": "box"}
    lines = [header | {"inputs": ["x"], "outputs": [0]}]
    lines += [{"inputs": [x], "outputs": [(x - 1) ** 2], "seconds": 1} for x in (1.0, 4.0)]
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    for _ in range(2):
        assert solve(load_cases({1: path}), max_calls=4).objective == 0
    with pytest.raises(UnsupportedModelError, match="another box"):
        solve(load_cases({3: path}), max_calls=4)


@pytest.mark.parametrize("room", [0, 20])
def test_a_disk_that_is_briefly_full_loses_no_call(path, caplog, room):
    resource, calls = pytest.importorskip("resource"), []
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) is signal.SIG_IGN

    def simulate(x):
        calls.append((x,))
        full = len(calls) in (5, 6)
        size = path.stat().st_size + room if full else limits[0]
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
        return (x - 1) ** 2

    try:
        solve(bowl_model(simulate, path), max_calls=8)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert logged(path) == calls and caplog.text.count("cannot be written") == 1


def test_a_call_that_was_joined_to_a_torn_one_is_read(path, caplog):
    path.write_bytes(
        SAMPLE.replace(b'{"inputs": [2.5, 1.0]', b'{"inputs": [4.{"inputs": [2.5, 1.0]')
    )
    result = solve(plate_model(log=path), max_calls=4)
    assert (result.objective, result.calls) == (4.5, 4)
    assert "calls.jsonl:4 begins with an incomplete call" in caplog.text


def test_a_change_at_the_best_logged_design_alone_is_noticed(path):
    m = bowl_model(lambda x: 1 + x, path)
    for m.x.value in (5.4321, 1.2345, 7.6543):
        pyo.value(m.cost)
    with pytest.raises(UnsupportedModelError, match=r"for the inputs \[1\.2345\]"):
        solve(bowl_model(lambda x: 1 + x if x > 2 else 9, path), max_calls=3)


def test_a_changed_load_case_does_not_spend_every_call_on_the_logged_designs(path):
    def model(function, factors):
        m = pyo.ConcreteModel()
        m.a, m.b = pyo.Var(bounds=(0.1, 5)), pyo.Var(bounds=(0.1, 5))
        m.box = BlackBox(function, log=path)
        m.cost = pyo.Objective(expr=m.a + 2 * m.b)
        m.strong = pyo.Constraint(factors, rule=lambda _, f: m.box(m.a, m.b, f) <= 1)
        return m

    def usage(a, b, factor):
        return factor / (a * b)

    solve(model(usage, [1, 2]), max_calls=40)
    old = [call[:2] for call in logged(path)[::2]]
    solve(model(usage, [1, 3]), max_calls=56)
    new = [call[:2] for call in logged(path)[40:]]
    assert new[:4] == old[-4:] and set(new) - set(old)
