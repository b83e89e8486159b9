"""Finite functions of a and b that overflow or underflow on the way, for |a| and |b| up to 3000.

`f` is a library with `exp`, `log` and the like, such as Pyomo or mpmath.
"""

STEEP = {
    "logistic": lambda f, a, b: b / (1 + f.exp(-a)),
    "share": lambda f, a, b: f.exp(a) / (1 + f.exp(a)),
    "negative power": lambda f, a, b: b * f.exp(a) * (1 + f.exp(a)) ** -1,
    "bell": lambda f, a, b: f.exp(a) / (1 + f.exp(a)) ** 2,
    "Richards": lambda f, a, b: (1 + f.exp(a)) ** -0.003,
    "softplus": lambda f, a, b: f.log(1 + f.exp(a)),
    "log-likelihood": lambda f, a, b: f.log(1 / (1 + f.exp(a))),
    "log-sum-exp": lambda f, a, b: f.log10(f.exp(a) + 2 * f.exp(b)),
    "softmax": lambda f, a, b: (a * f.exp(a) + b * f.exp(b)) / (f.exp(a) + f.exp(b)),
    "weights that may be 0": lambda f, a, b: f.log(b**2 * f.exp(a) + 1),
    "sech": lambda f, a, b: 1 / f.cosh(a),
    "log cosh": lambda f, a, b: f.log(f.cosh(a - b)),
    "tanh by hand": lambda f, a, b: f.sinh(a) / f.cosh(a),
    "Hill": lambda f, a, b: (a / 20) ** 200 / (1 + (a / 20) ** 200),
    "Hill of any order": lambda f, a, b: 1 / (1 + (1 + a**2) ** (b / 10)),
    "p-norm": lambda f, a, b: (a**200 + (b + 0.25) ** 200) ** 0.005,
    "titration": lambda f, a, b: 1 / (1 + 10 ** (a - b)),
    "Gompertz": lambda f, a, b: f.exp(-f.exp(a / 4)),
    "saturation": lambda f, a, b: f.tanh(f.exp(a / 4)) + f.atan(f.exp(b)),
    "root": lambda f, a, b: f.exp(a) / f.sqrt(1 + f.exp(2 * a)),
    "nested": lambda f, a, b: 1 / (1 + f.exp(f.log(1 + f.exp(a)) - b)),
}
