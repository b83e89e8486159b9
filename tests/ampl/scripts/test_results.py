"""What a script can read after a solve, against finite differences, definitions and glpsol."""

import itertools
import random
import re
import shutil
import subprocess

import pytest

import pyomo_cbs
from pyomo_cbs import FormatError


@pytest.mark.parametrize("sense", ["minimize f:", "maximize f: -"])
@pytest.mark.parametrize(
    "row",
    [
        "x + 2 * y >= b",
        "b <= x + 2 * y",
        "x + y >= b - y",
        "b - x <= 2 * y",
        "x + 2 * y = b",
        "b <= x + 2 * y <= 9",
        "1e-4 * x + 2e-4 * y >= 1e-4 * b",
    ],
)
def test_a_dual_is_the_slope_of_the_objective_in_its_bound(printed, sense, row):
    before, dual, limit, after, moved = printed(f"""
        param b default 4; var x >= 0; var y >= 0; {sense} (2 * x + 3 * y); c: {row};
        solve; print f, c.dual, (if c.lb > -Infinity then c.lb else c.ub);
        let b := 5; solve; print f, (if c.lb > -Infinity then c.lb else c.ub);""")
    assert dual == pytest.approx((after - before) / (moved - limit))


def test_the_suffixes_of_a_linear_solve(printed, plan):
    assert printed(f"""{plan} loose: 1 + x['a'] <= 20 - x['b'];
        print solve_result, solve_result_num, room.dual; solve;
        print solve_result, solve_result_num, Current.result, Initial.result;
        print total.bestbound;
        print x['a'].rc, x['a'].urc, x['a'].lrc, x['b'].rc, x['b'].slack, x['b'].lslack;
        print total.result, room, room.udual, room.ldual, room.slack;
        print loose.body, loose.ub, loose.uslack;
        print x['a'].sstatus, x['b'].sstatus, room.sstatus; drop loose; print loose.astatus;
    """) == [
        *("?", -1, 0),
        *("solved", 0, "solved", "solved", 26),
        *(1, 1, 0, 0, 2, 4),
        *("solved", 2, 2, 0, 0, 10, 19, 9),
        *("upp", "bas", "upp", "drop"),
    ]


def test_ranges_end_where_the_basis_changes(printed, plan):
    infinity = float("inf")
    script = """loose: x['a'] + x['b'] >= 1; solve;
        print {p in P} (x[p].down, x[p].current, x[p].up);
        print room.down, room.current, room.up, loose.down, loose.up;"""
    assert printed(plan + script) == [2, 3, infinity, 0, 2, 3, 6, 10, 12, -infinity, 10]


def test_a_fixed_variable_has_a_reduced_cost(printed, plan):
    assert printed(plan + "fix x['a'] := 5; solve; print x['a'].rc;") == [3 - 2]


@pytest.mark.parametrize(
    ("model", "wanted", "values"),
    [
        ("minimize f: x + 5 * y + 2 * abs(x - y); c: x >= 4;", "x, y.rc, c", [4, 3, 3]),
        ("minimize f: y * x + 7 * z; c: x / y >= 1 - z / 4;", "x, z.rc, c", [1.5, 7 - 1, 4]),
        ("minimize f: x + 0 * abs(x); c: x >= 1; d: y <= 9;", "x, d, idle.rc", [1, 0, 0]),
        ("var w = max(x, 6 - 2 * x); minimize f: w; c: x >= 3;", "w, c, x.sstatus", [3, 1, "bas"]),
        ("minimize f: x; c {i in 1..2}: sum {j in 2..i} x >= i - 1;", "c[1], c[2]", [0, 1]),
    ],
)
def test_a_model_that_is_linear_as_it_stands_needs_no_search(run, model, wanted, values):
    result = run(
        f"var x; var y := 2; var z := 1; var idle; fix y, z; {model} solve; print {wanted};"
    )
    assert result.output.split() == list(map(str, values)) and not result.answer.statistics


@pytest.mark.parametrize("integer", ["", "integer"])
@pytest.mark.parametrize(("cost", "row"), [(1e-12, 1), (1, 1e-12), (1e12, 1e16)])
def test_a_linear_model_in_other_units(printed, integer, cost, row):
    found = printed(f"""var x >= 0, <= 6 {integer}; var y >= 0;
        maximize f: {cost} * (3 * x + 2 * y);
        c: {row} * (x + y) <= {row} * 10; solve; print x, y, c * {row} / {cost};""")
    assert found == pytest.approx([6, 4, 2])


def test_a_convex_piecewise_linear_model_has_exact_duals(run):
    result = run("""
        var x; var y; var z = x + y; minimize f: <<2, 5; 1, 3, 7>> x + 4 * abs(y); c: z >= 6;
        solve; print x, y, c.dual;""")
    assert (result.status, result.objective, result.output) == ("proven_optimal", 15, "5 1 4\n")


def test_a_concave_term_is_not_taken_for_a_convex_one(run):
    assert run("var x >= -1, <= 3; maximize f: abs(x);").objective == pytest.approx(3)


def test_a_nonlinear_model_has_multipliers(printed):
    script = """param b; var x; var y; minimize f: x^2 + y^2; c: x + y >= b;
        for {k in {2, 4}} {let b := k; solve; print f, c.dual;}"""
    assert printed(script) == pytest.approx([2, 2, 8, 4], abs=1e-3)


@pytest.mark.parametrize("sense", [1, -1])
def test_an_infeasible_model_has_a_farkas_ray(printed, sense):
    result, code, a, b = printed(f"""
        var x >= 0; var y >= 0; {"minimize" if sense > 0 else "maximize"} f: x;
        a: 2 * x + y <= 1; b: x + y >= 3;
        suffix dunbdd OUT; solve; print solve_result, solve_result_num, a.dunbdd, b.dunbdd;""")
    a, b = sense * a, sense * b
    assert (result, code) == ("infeasible", 200)
    assert a <= 0 <= b and max(2 * a + b, a + b) <= 0 < a + 3 * b


def test_an_unbounded_model_has_a_ray(printed):
    result, x, y = printed("""
        var x >= 0; var y >= 0; maximize f: x - y; c: x <= 2 * y + 1;
        solve; print solve_result, x.unbdd, y.unbdd;""")
    assert result == "unbounded" and 0 <= y < x <= 2 * y


def test_a_model_that_only_its_integers_make_infeasible(run):
    result = run("var n integer; var y; maximize f: y; c: 2 * n = 1;")
    assert result.status == "proven_infeasible"


@pytest.mark.parametrize(
    ("model", "wanted", "cause"),
    [
        ("var x <= 0; c: x >= 1;", "c.dual", "the problem is infeasible"),
        ("var x; minimize f: x; c: x <= 1;", "x.rc", "the problem is unbounded"),
        ("var x; minimize f: x; c: x >= 1;", "x.unbdd", "only an unbounded"),
        ("var x; minimize f: x; c: x >= 1; suffix own OUT;", "c.own", "a particular solver"),
        ("var x; var y := 2; fix y; minimize f: x * y; c: x >= 1;", "y.rc", "a fixed variable"),
    ],
)
def test_a_missing_result_is_never_zero(run, model, wanted, cause):
    result = run(f"{model} solve; display {wanted}; printf '%3g|', {wanted};")
    assert result.output == f"{wanted} = ?\n\n  ?|"
    assert any(cause in note for note in result.notes)
    result = run(f"{model} param p >= 0; solve; let p := max(0, 2 * {wanted}); solve; print p;")
    assert result.output == "?\n" and any(cause in note for note in result.notes)


def test_a_script_goes_on_after_a_failed_solve(run):
    result = run("""var x <= 0; c: x >= 1; suffix iis symbolic OUT; solve;
        for {i in 1.._ncons: _con[i].iis = 'mem' or c > 0} print _conname[i];
        if c.dual < 0 then print 'negative'; display c.iis;""")
    assert result.output == "c.iis = ?\n\n" and len(result.notes) == 3


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("d: x >= p; drop c; solve;", "cannot be NaN"),
        ("minimize f: p * x; drop c; solve;", "f has NaN"),
        ("repeat {let p := c.dual;} until p = 0;", "100 passes of this repeat in a row"),
    ],
)
def test_a_missing_result_neither_enters_a_model_nor_loops_for_ever(run, commands, message):
    with pytest.raises(FormatError, match=message):
        run(f"var x <= 0; c: x >= 1; param p; solve; let p := c.dual; {commands}")


def test_a_failed_solve_is_not_passed_in_silence(run):
    assert "ended as proven_infeasible" in run("var x <= 0; c: x >= 1; solve; print x;").notes[0]


def test_duals_with_integers_come_with_a_note(run):
    result = run(
        "var n integer <= 1; var x; maximize f: 3*n + 2*x; c: n + x <= 2.5; solve; print c;"
    )
    assert result.output == "2\n" and "with them fixed" in result.notes[0]


def test_a_big_m_does_not_leak(run):
    script = "var on binary; var x >= 0; minimize f: 100 * on + x; a: x <= 1e9 * on; b: x >= 1;"
    assert run(script).objective == pytest.approx(101)


def test_results_can_be_rounded(printed):
    script = "var x; minimize f: x; c: 3 * x >= 1; option solution_round 2; solve; print x, c;"
    assert printed(script) == [0.33, 0.33]


def test_what_is_defined_from_results_follows_them(printed, plan):
    script = """param spare := room.slack; param price := room.dual; param code := solve_result_num;
        print code; for {c in {1, 20}} {let cap := c; solve; print spare, price, code,
        card({p in P: x[p].rc > 0});}"""
    assert printed(plan + script) == [-1, 0, 3, 0, 0, 8, 0, 0, 2]


@pytest.mark.parametrize(
    ("row", "holds"),
    [
        ("x = 1 or y >= 3 and x < 3", lambda x, y: x == 1 or (y >= 3 and x < 3)),
        ("x >= 2 ==> y <= 1 else y <> 4", lambda x, y: y <= 1 if x >= 2 else y != 4),
        ("x >= 3 <==> not 2 <= y <= 4", lambda x, y: (x >= 3) == (not 2 <= y <= 4)),
        ("forall {k in 3..4} (k = 3 or x + y <= k)", lambda x, y: x + y <= 4),
        (
            "exists {k in 1..2} (alldiff(x, y, k) and x + y = 3 * k)",
            lambda x, y: any(len({x, y, k}) == 3 and x + y == 3 * k for k in (1, 2)),
        ),
        ("1 < 2 or x = 0", lambda x, y: True),
    ],
)
def test_logical_constraints_agree_with_enumeration(run, row, holds):
    result = run(f"var x in 0..4; var y in 0..4; maximize f: 5 * x + 7 * y; c: {row};")
    points = itertools.product(range(5), repeat=2)
    assert result.objective == max(5 * x + 7 * y for x, y in points if holds(x, y))


def test_a_choice_between_equations_is_solved(run):
    result = run("""var x >= -5, <= 5; var y >= -5, <= 5; minimize f: (x - 1)^2 + (y - 2)^2;
        c: x + y = 0.7 or x - y = 3.3; solve; print c.dual;""")
    assert (result.objective, result.output) == (pytest.approx(2.3**2 / 2, abs=1e-4), "?\n")


def glpsol(*files):
    """The status and the objective."""
    if not shutil.which("glpsol"):
        pytest.skip("needs glpsol")
    words = ["-m", files[0], *(word for file in files[1:] for word in ("-d", file))]
    text = subprocess.run(["glpsol", *words, "-o", "/dev/stdout"], capture_output=True, text=True)
    found = re.search(r"Status: +(.*)\nObjective: +\S+ = (\S+)", text.stdout)
    return found and (found[1], float(found[2]))


@pytest.mark.parametrize("seed", range(12))
def test_random_linear_models_agree_with_glpsol(run, tmp_path, seed):
    rng = random.Random(seed)

    def form():
        return " + ".join(f"{rng.randint(-5, 9)} * x{j}" for j in range(5))

    lines = [f"var x{j} >= -3, <= 20 {rng.choice(['', 'integer'])};" for j in range(5)]
    lines += [f"{rng.choice(['minimize', 'maximize'])} f: {form()} + 7;"]
    lines += [f"c{i}: {form()} {rng.choice(['<=', '>='])} {rng.randint(0, 40)};" for i in range(7)]
    result = run("\n".join(lines))
    status, objective = glpsol(tmp_path / "s.run")
    assert result.feasible == ("OPTIMAL" in status)
    assert not result.feasible or result.objective == pytest.approx(objective)


@pytest.mark.parametrize(
    ("script", "whole", "printed"),
    [
        ("LOOP2/multi1.run", ["EXAMPLES2/multi.mod", "LOOP2/multi1.dat"], None),
        ("LOOP2/multi2.run", ["EXAMPLES2/multi.mod", "LOOP2/multi2.dat"], "true_Total_Cost"),
    ],
)
def test_dantzig_wolfe_reaches_the_optimum_of_the_whole(benchmark_data, script, whole, printed):
    book = benchmark_data / "corpus" / "ampl_book"
    result = pyomo_cbs.run(book / script, quiet=True)
    found = (
        float(re.search(rf"{printed} = (\S+)", result.output)[1]) if printed else result.objective
    )
    assert found == pytest.approx(glpsol(*(book / name for name in whole))[1])


def test_benders_cuts_from_rays_reach_the_optimum_of_the_whole(run, tmp_path):
    model = """
        param size {i in 1..4} := 3 + i; param rent {i in 1..4} := 9 + (7 * i) mod 5;
        param need {j in 1..3} := 2 + j; param cost {i in 1..4, j in 1..3} := 1 + (i * j) mod 4;
        var open {1..4} binary; var ship {1..4, 1..3} >= 0;
        minimize whole: sum {i in 1..4} (rent[i] * open[i] + sum {j in 1..3} cost[i,j] * ship[i,j]);
        s.t. out {i in 1..4}: sum {j in 1..3} ship[i,j] <= size[i] * open[i];
        s.t. met {j in 1..3}: sum {i in 1..4} ship[i,j] = need[j];"""
    result = run(
        """model m.mod;
        param n default 0; param u {1..n, 1..4}; param v {1..n, 1..3}; param point {1..n};
        var z >= 0; minimize master: z + sum {i in 1..4} rent[i] * open[i];
        cut {k in 1..n}: point[k] * z >=
            sum {i in 1..4} u[k,i] * size[i] * open[i] + sum {j in 1..3} v[k,j] * need[j];
        problem Master: open, z, master, cut; problem Sub: ship, whole, out, met;
        for {1..40} {
            solve Master; solve Sub;
            if Sub.result = 'solved' and whole <= master + 1e-6 then break;
            let n := n + 1; let point[n] := if Sub.result = 'solved' then 1;
            let {i in 1..4} u[n,i] := if point[n] then out[i].dual else out[i].dunbdd;
            let {j in 1..3} v[n,j] := if point[n] then met[j].dual else met[j].dunbdd;
        }""",
        {"m.mod": model},
    )
    assert "proven_infeasible" in [solve.status for solve in result.solves]
    assert len(result.solves) < 80
    assert result.objective == pytest.approx(glpsol(tmp_path / "m.mod")[1])
