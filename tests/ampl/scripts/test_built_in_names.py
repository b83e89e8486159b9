"""The names and functions by which a script asks about its own model. The counts are by hand."""

import pytest

from pyomo_cbs import FormatError

MIXED = """
    var x {1..3} >= 0; var y {1..2} binary; var n integer >= 0, <= 9;
    minimize cost: x[1]^2 + x[2] + 4 * y[1];
    s.t. cap {i in 1..2}: x[i] <= 5 * y[i];
    s.t. either: x[1] >= 1 or n >= 2;
    s.t. area: x[2] * x[3] + n >= 1;
    s.t. pair: x[3] >= 0 complements n >= 0;
"""


def test_constraints_are_listed_by_kind(printed):
    script = "print _ncons, _nlogcons, _nccons, _conname[3], _logconname[1], _cconname[1]; exit;"
    assert printed(MIXED + script) == [4, 1, 1, "area", "either", "pair"]


def test_a_member_knows_its_place_in_the_lists(printed):
    script = "fix x[1]; drop cap[1]; print y[2].no, y[2].sno, x[1].sno, area.no, area.sno, cost.no;"
    assert printed(MIXED + script) == [5, 4, 0, 3, 2, 1]


def test_the_sizes_are_those_that_a_solver_gets(printed):
    ask = "print _snbvars, _snivars, _snnlv, _snnlcons, _snnlobjs, _snzcons, _snzobjs;"
    script = f"drop either; drop pair; {ask} fix x[3] := 1; option relax_integrality 1; {ask}"
    assert printed(MIXED + script) == [2, 1, 3, 1, 1, 7, 3, 0, 0, 1, 0, 1, 6, 3]


def test_a_model_cannot_depend_on_its_size(run):
    with pytest.raises(FormatError, match="_snzcons describes the model"):
        run("var x; minimize f: x; s.t. c: x >= _snzcons; solve;")


def test_a_script_asks_about_declarations(printed):
    script = """param p 'price' {1..2, 1..3}; set S ordered by Display := {'b', 10, 'a', 2};
        option foo 7; print alias(p), indexarity(p), indexarity(S), $('f' & 'oo'), {s in S} s;"""
    assert printed(script) == ["price", 2, 0, 7, 2, 10, "a", "b"]


def test_each_member_of_an_environment_has_its_own_options(run, printed):
    script = """option foo 1; environ E {1..3}; option E[3].foo 9;
        environ E[1]; option foo 5; for {i in 1..3} {environ E[i]; print $foo;}"""
    assert printed(script) == [5, 1, 9]
    with pytest.raises(FormatError, match=r"no environment E\[4\]"):
        run(script + "environ E[4];")
