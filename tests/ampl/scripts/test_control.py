"""Solves among other commands: problems, options, and changes to the model."""

import gc
import itertools
import math
import re
from pathlib import Path

import pytest
from pyomo.core import ConcreteModel

import pyomo_cbs
from pyomo_cbs import FormatError, OptionError
from pyomo_cbs.ampl.commands import script
from pyomo_cbs.ampl.scripts.simplex import Simplex
from pyomo_cbs.ampl.syntax import files, limits

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.mark.parametrize(
    ("commands", "objectives"),
    [
        ("for {c in {1, 7}} {let cap := c; solve;}", [3, 20]),
        ("fix x['a'] := 1; solve; unfix x; solve;", [15, 26]),
        ("solve; fix x['b']; let cap := 5; solve;", [26, 11]),
        ("drop room; solve; restore room; solve;", [30, 26]),
        ("minimize b: x['b'] + 1; solve; objective b; solve; objective total; solve;", [26, 1, 26]),
        ("solve; s.t. more: x['a'] <= 1; solve; delete more; solve;", [26, 15, 26]),
        ("solve; redeclare var x {P} >= 0, <= 2; solve;", [26, 10]),
        ("solve; redeclare s.t. room: x['a'] <= 1; solve;", [26, 15]),
        ("let cap := 1; solve; reset data cap; solve;", [3, 26]),
        ("data; param cap := 1; solve; update data; data; param cap := 2; solve;", [3, 6]),
        ("param later; solve; data; param cap := 1; solve;", [26, 3]),
        ("solve; reset; var x >= 4; minimize total: x; solve;", [26, 4]),
        ("solve; purge x; var y >= 2; minimize total: y; solve;", [26, 2]),
        (
            "solve; reset; param n; check n; let n := 4; var x >= n; minimize f: x; solve;",
            [26, 4],
        ),
        ("solve; quit; solve;", [26]),
        ("solve; param best := total.val; let cap := 1; solve; check best = 3;", [26, 3]),
        (
            "solve; param b := total; minimize a: x['a']; c: total >= b - 2; drop total; solve;",
            [26, 4],
        ),
        ("solve; c: x['a'] <= room.body - 8 + room.slack; solve;", [26, 18]),
        ("let x['b'] := 5; problem A: x['a'], total, room; solve; solve Initial;", [25, 26]),
        ("problem One {p in P}: x[p], total; solve One['b']; solve One['a'];", [12, 30]),
        (
            "problem A: x, total, room; problem B: x, total, room; drop room; solve A; solve B;",
            [26, 30],
        ),
        ("problem B; var y <= 4; maximize o: y; solve Initial; solve B;", [26, 4]),
        (
            "problem A: {p in P: gain[p] > 2} x[p], total; solve; let gain['b'] := 3; solve;",
            [18, 36],
        ),
        ("fix {j in 1.._nvars: j > 1} _var[j] := 1; solve;", [20]),
    ],
)
def test_each_solve_sees_the_model_as_it_is_then(run, plan, commands, objectives):
    assert [solve.objective for solve in run(plan + commands).solves] == objectives


def test_each_problem_has_its_own_options(run):
    result = run("""
        var n integer >= 0; var m in {0, 5}; maximize f: n + m; c: 2 * n <= 5; d: m <= 1;
        problem Loose: n, f, c; option relax_integrality 1;
        problem Whole: n, f, c; option relax_integrality 0;
        solve Loose; solve Whole; let n.relax := 1; solve; let n.relax := 0;
        option Loose.relax_integrality 0; solve Loose;
        option Initial.relax_integrality 1; solve Initial;""")
    assert [solve.objective for solve in result.solves] == [2.5, 2, 2.5, 2, 3.5]


def test_a_problem_needs_no_data_of_the_others(run):
    script = "param p; var u >= 1; var v >= p; var w = p * v; minimize f: u; c: w >= p;"
    assert run(script + "problem A: u, f; solve;").objective == 1


def test_what_is_dropped_stays_so_as_its_set_grows(run):
    script = "param n default 1; var x <= 9; maximize f: x; c {i in 1..n}: x <= i;"
    assert run(script + "drop c; let n := 3; restore c[3]; solve;").objective == 3


def test_an_included_file_sees_the_loop(printed, plan):
    body = "let cap := c; solve; print total; if c = 2 then break;"
    assert printed(plan + "for {c in 1..9} {include body.inc}", {"body.inc": body}) == [3, 6]


def test_subtour_cuts_give_the_shortest_tour():
    result = pyomo_cbs.run(EXAMPLES / "tour.run", quiet=True)
    text = (EXAMPLES / "tour.run").read_text()
    first, *rest = [(int(x), int(y)) for x, y in re.findall(r"^ +[a-z]+ +(\d+) +(\d+)", text, re.M)]
    tours = ([first, *order, first] for order in itertools.permutations(rest))
    shortest = min(sum(map(math.dist, tour, tour[1:])) for tour in tours)
    assert result.solves[0].objective < shortest - 1
    assert result.objective == pytest.approx(shortest)


def test_params_hold_until_the_first_solve(run, plan):
    script = plan + "let cap := 9; solve; let cap := cap + 1; solve; param k default 1; print k;"
    result = run(script, params={"cap": 1, "k": 5})
    assert ([solve.objective for solve in result.solves], result.output) == ([3, 6], "5\n")
    assert "cap keeps the caller's value" in result.notes[0]
    with pytest.raises(FormatError, match="no parameter 'caps'; did you mean cap"):
        run(plan + "repeat {solve;}", params={"caps": 1})


def test_a_solve_starts_from_the_last_unless_the_guesses_are_reset(printed):
    script = """var x := 1; var y; minimize f: y; c: y >= 0; problem A: x, y, f, c;
        problem B: x, y, f, c; s.t. high: x >= 5; solve B; solve A; print x;
        option reset_initial_guesses 1; solve; print x; let x := 3; solve; print x;"""
    assert printed(script) == [5, 1, 3]


def test_the_search_takes_over_where_highs_stops(run, monkeypatch):
    monkeypatch.setattr("pyomo_cbs.ampl.scripts.solving._SHARE_OF_HIGHS", 0.0)
    script = "var n {1..3} in 0..9; maximize f: sum {i in 1..3} i^2 * n[i];"
    result = run(
        script + "c: sum {i in 1..3} (2 * i + 1) * n[i] <= 27;", options={"time_limit": 60}
    )
    assert result.objective == 31  # n = (0, 1, 3), of weight 26
    assert result.answer.statistics


def test_options_reach_each_solve(run, plan):
    script = plan + "option cbs_options 'seed=4'; solve;"
    assert run(script).answer.seed == 4
    assert run(script, options={"seed": 5}).answer.seed == 5
    with pytest.raises(OptionError, match="Did you mean 'seed'"):
        run(script, options={"sead": 5})


def test_what_is_passed_over_gets_one_note(run, plan):
    result = run(plan + "\nfor {1..2} {option solver cplex, cplex_options 'x', presolve 0; solve;}")
    named = [re.search(r"s\.run:8: option (\w+)", note)[1] for note in result.notes]
    assert named == ["solver", "cplex_options", "presolve"]


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("call f(1);", "the call statement is not supported"),
        ("display x\nsolve;", "expected ';' but found 'solve'"),
        ("solve room;", "room is not a problem"),
        ("problem A: cap;", "not the parameter cap"),
        ("delete x;", "x cannot be deleted, since total uses it"),
        ("redeclare var x;", "x is in use, so it must keep"),
        ("for {1..2} {reset; print cap;}", "cap was removed by reset"),
        ("option solver cplex\nsolve;", "expected ';' but found 'solve'"),
        ("solve; display x.dul;", r"no suffix \.dul; did you mean dual"),
        ("solve; check total < 5;", "this check fails"),
        ("check cap > 5; solve; let cap := 1; solve;", "this check fails"),
        ("solve; check cap < 5;", "this check fails"),
        ("let total := 1;", "let cannot set the objective total"),
        ("option display_1col many; display x;", "option display_1col must be a number"),
        ("solve; dispaly x;", "did you mean display"),
    ],
)
def test_a_fault_stops_the_run(run, plan, commands, message):
    with pytest.raises(FormatError, match=rf"s\.run:[89]:\d+: .*{message}"):
        run(plan + "\n" + commands)


MATHPROG = """
    param n default 1; var x <= n; maximize f: x;
    solve;
    param unit symbolic; param twice := 2 * x; print twice, unit;
    data; param n := 4; param unit := kg; end;"""


def test_data_after_the_last_solve_is_read_before_it(run, tmp_path):
    assert run(MATHPROG).output == "8 kg\n"
    (tmp_path / "d.dat").write_text("param n := 5; param unit := t;")
    result = pyomo_cbs.run(tmp_path / "s.run", tmp_path / "d.dat", quiet=True)
    assert result.output == "10 t\n" and "this data is passed over" in result.notes[0]


def test_output_waits_for_data_that_is_still_to_come(run):
    script = "param n; print n; print 0; var x <= n; maximize f: x; solve; print x + 1;"
    assert run(script + "\ndata; param n := 4;").output == "4\n0\n5\n"


def test_a_loop_reads_no_file_again_and_keeps_no_model(run, plan, monkeypatch):
    reads, models = [], []

    def count(_):
        gc.collect()
        models.append(sum(type(each) in (ConcreteModel, Simplex) for each in gc.get_objects()))

    for module in (files, script):
        read = module.read_text
        monkeypatch.setattr(module, "read_text", lambda p, read=read: reads.append(p) or read(p))
    monkeypatch.setattr("pyomo_cbs.ampl.scripts.output.Output.say", lambda self, text: count(text))
    monkeypatch.setattr(limits, "MAX_STEPS", 6000)  # which is for each solve
    loop = (
        "for {k in 1..60} {solve; let cap := sum {1..200} room.dual; if k in {5, 60} then print;}"
    )
    assert len(run("model m.mod;" + loop, {"m.mod": plan}).solves) == 60
    assert [path.name for path in reads] == ["s.run", "m.mod"]
    assert models[0] == models[1]
