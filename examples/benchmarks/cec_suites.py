"""The constrained suites of the CEC 2010 and CEC 2017 (and 2018) competitions, as Pyomo models.

    model = build(2017, 5, 30, folder)

The problems are those of Mallipeddi and Suganthan (2010), and of Wu, Mallipeddi and Suganthan
(2017), as their C code has them. `folder` holds their shifts and matrices, in the files that
docs/benchmarks/data.md describes. Vectors here are numpy arrays of Pyomo expressions.
"""

import json
from math import e, pi
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression

PROBLEMS = {2010: range(1, 19), 2017: range(1, 29)}
DIMENSIONS = {2010: (10, 30), 2017: (10, 30, 50, 100)}

sin, cos, exp, sqrt, floor = (
    np.frompyfunc(function, 1, 1) for function in (pyo.sin, pyo.cos, pyo.exp, pyo.sqrt, pyo.floor)
)


def build(suite, number, dimension, folder):
    """A model with variables `x`, the objective `f`, and constraints `g` <= 0 and `h` == 0."""
    if number not in PROBLEMS.get(suite, ()) or dimension not in DIMENSIONS[suite]:
        raise ValueError(f"CEC {suite!r} has no problem {number!r} in {dimension!r} dimensions")
    read, formulas = (_read_2010, _cec2010) if suite == 2010 else (_read_2017, _cec2017)
    bounds, shift, matrices = read(Path(folder), number, dimension)
    model = pyo.ConcreteModel(f"CEC {suite} C{number:02}")
    model.x = pyo.Var(range(1, dimension + 1), bounds=bounds)
    model.shared = pyo.Expression(pyo.PositiveIntegers)

    def share(expression):
        """Without a name, Pyomo would copy a sum's terms into each sum that uses it."""
        return model.shared.add(len(model.shared) + 1, expression)

    def rotate(vector, matrix="M"):
        return _vector(share(sum(row * vector)) for row in matrices[matrix])

    z = _vector(share(x - float(o)) for x, o in zip(model.x.values(), shift, strict=True))
    objective, inequalities, equalities = formulas(number, z, rotate, share)
    model.f = pyo.Objective(expr=objective)
    model.g = pyo.ConstraintList(rule=[body <= 0 for body in inequalities])
    model.h = pyo.ConstraintList(rule=[body == 0 for body in equalities])
    return model


def _read_2010(folder, number, dimension):
    data = json.loads((folder / "cec2010.json").read_bytes())[f"C{number:02}"]
    # This suite multiplies by its matrices from the right.
    matrices = {"M": np.transpose(data["M"][str(dimension)])} if "M" in data else {}
    return (data["lower"], data["upper"]), data["o"][:dimension], matrices


def _read_2017(folder, number, dimension):
    with np.load(folder / "cec2017.npz") as data:
        lower, upper, shift = (data[key][number - 1] for key in ("lower", "upper", "o"))
        matrices = {name: data[f"{name}_{dimension}"] for name in ("M", "M1", "M2")}
    return (float(lower), float(upper)), shift[:dimension], matrices


def _cec2010(number, z, rotate, share):
    """The objective, the inequalities and the equalities."""
    n = len(z)
    match number:
        case 1:
            bump = abs(sum(cos(z) ** 4) - 2 * np.prod(cos(z) ** 2))
            objective = -bump / sqrt(sum(np.arange(1, n + 1) * z**2))
            return objective, [0.75 - np.prod(z), sum(z) - 7.5 * n], []
        case 2:
            mean = _rastrigin(z) / n
            return _largest(z), [10 - mean, mean - 15], [_rastrigin(z - 0.5) / n - 20]
        case 3:
            return _rosenbrock(z), [], [_steps(z)]
        case 4:
            halves = _steps(z[: n // 2]), _curve(z[n // 2 :])
            return _largest(z), [], [_cosines(z) / n, *halves, sum(z)]
        case 5 | 6:
            y = z if number == 5 else rotate(z + 483.6106156535) - 483.6106156535
            return _largest(z), [], [-_sines(y) / n, -_cosines(y, 0.5) / n]
        case 7 | 8:
            y = z if number == 7 else rotate(z)
            ackley = 0.5 - exp(-0.1 * sqrt(sum(y**2) / n)) - 3 * exp(sum(cos(0.1 * y)) / n) + e
            return _rosenbrock(z + 1), [ackley], []
        case 9 | 10:
            return _rosenbrock(z + 1), [], [_sines(z if number == 9 else rotate(z))]
        case 11:
            return -_cosines(rotate(z), 2) / n, [], [_rosenbrock(z + 1)]
        case 12:
            return _sines(z), [sum(z - 100 * cos(0.1 * z) + 10)], [_curve(z)]
        case 13:
            ball, waves = sum(z**2) / (100 * n) - 50, 50 / n * sum(sin(pi / 50 * z))
            return -_sines(z) / n, [ball, waves, 75 - 50 * _griewank(z)], []
        case 14 | 15:
            y = z if number == 14 else rotate(z)
            return _rosenbrock(z + 1), [-_cosines(y) - n, _cosines(y) - n, _sines(y) - 10 * n], []
        case 16:
            inequalities = [sum(z**2 - 100 * cos(pi * z) + 10), np.prod(z)]
            return _griewank(z), inequalities, [-_sines(z), _sines(z)]
        case 17:
            return _steps(z), [np.prod(z), sum(z)], [_sines(z, 4)]
        case 18:
            return _steps(z), [-_sines(z) / n], [_sines(z) / n]


def _cec2017(number, z, rotate, share):
    """The objective, the inequalities and the equalities."""
    n = len(z)
    if number > 20:
        number, z = number - 9, rotate(z)

    def schwefel(v):
        partial_sums = [v[0]]
        for term in v[1:]:
            partial_sums.append(share(partial_sums[-1] + term))
        return sum(_vector(partial_sums) ** 2)

    match number:
        case 1 | 2 | 3:
            y = rotate(z) if number == 2 else z
            equalities = [-sum(z * sin(0.1 * pi * z))] if number == 3 else []
            return schwefel(z), [sum(y**2 - 5000 * cos(0.1 * pi * y) - 4000)], equalities
        case 4:
            return _rastrigin(z), [-sum(z * sin(2 * z)), sum(z * sin(z))], []
        case 5:
            rotated = rotate(z, "M1"), rotate(z, "M2")
            return _rosenbrock(z), [sum(y**2 - 50 * cos(2 * pi * y) - 40) for y in rotated], []
        case 6:
            waves = -sin(z), sin(pi * z), -cos(z), cos(pi * z)
            return _rastrigin(z), [], [*(sum(z * w) for w in waves), _sines(z, 2), -_sines(z, 2)]
        case 7:
            waves = sum(z - 100 * cos(0.5 * z) + 100)
            return sum(z * sin(z)), [], [waves, -waves]
        case 8:
            return _largest(z), [], [schwefel(z[::2]), schwefel(z[1::2])]
        case 9:
            return _largest(z), [np.prod(z[1::2])], [_curve(z[::2])]
        case 10:
            return _largest(z), [], [schwefel(z), _steps(z)]
        case 11:
            return sum(z), [np.prod(z)], [_steps(z)]
        case 12:
            return _rastrigin(z), [4 - sum(abs(z)), sum(z**2) - 4], []
        case 13:
            return _rosenbrock(z), [_rastrigin(z) - 100, sum(z) - 2 * n, 5 - sum(z)], []
        case 14:
            ackley = 20 - 20 * exp(-0.2 * sqrt(sum(z**2) / n)) + e - exp(sum(cos(2 * pi * z)) / n)
            return ackley, [sum(z[1:] ** 2) + 1 - abs(z[0])], [sum(z**2) - 4]
        case 15:
            f = _largest(abs(z))
            return f, [sum(z**2) - 100 * n], [cos(f) + sin(f)]
        case 16:
            f = sum(abs(z))
            t = cos(f) + sin(f)
            return f, [sum(z**2) - 100 * n], [t**2 - exp(t) - 1 + e]
        case 17:
            squares = share(sum(z**2))
            signs = sum(_sign(abs(v) - (squares - v**2) - 1) for v in z)
            return _griewank(z), [1 - signs], [squares - 4 * n]
        case 18:
            halves = (_sign(v) * floor(2 * abs(v) + 0.5) / 2 for v in z)
            y = _vector(pyo.Expr_if(abs(v) < 0.5, v, h) for v, h in zip(z, halves, strict=True))
            equality = 100 * _curve(z) + np.prod(sin(pi * (z - 1)) ** 2)
            return _rastrigin(y), [1 - sum(abs(z)), sum(z**2) - 100 * n], [equality]
        case 19:
            pairs = sum(exp(-0.2 * sqrt(z[:-1] ** 2 + z[1:] ** 2)))
            inequalities = [10 * (n - 1) * e**5 - 10 * pairs, sum(sin(2 * z) ** 2) - 0.5 * n]
            return sum(sqrt(abs(z)) + 2 * sin(z**3)), inequalities, []
        case 20:
            r, t = sqrt(z**2 + np.roll(z, -1) ** 2), cos(sum(z))
            objective = sum(0.5 + (sin(r) ** 2 - 0.5) / (1 + 0.001 * r) ** 2)
            return objective, [t**2 - 0.25 * t - 0.125, exp(t) - e**0.25], []


def _vector(expressions):
    return np.fromiter(expressions, object)


def _largest(v):
    return MaxExpression(tuple(v))


def _sign(value):
    return pyo.Expr_if(value > 0, 1, pyo.Expr_if(value < 0, -1, 0))


def _rastrigin(v):
    return sum(v**2 - 10 * cos(2 * pi * v) + 10)


def _steps(v):
    return sum((v[:-1] - v[1:]) ** 2)


def _curve(v):
    return sum((v[:-1] ** 2 - v[1:]) ** 2)


def _rosenbrock(v):
    return 100 * _curve(v) + sum((v[:-1] - 1) ** 2)


def _griewank(v):
    return sum(v**2) / 4000 - np.prod(cos(v / np.sqrt(np.arange(1, len(v) + 1)))) + 1


def _sines(v, frequency=1):
    return sum(v * sin(frequency * sqrt(abs(v))))


def _cosines(v, frequency=1):
    return sum(v * cos(frequency * sqrt(abs(v))))
