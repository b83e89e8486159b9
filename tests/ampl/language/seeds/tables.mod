# One of each thing that takes data, and little else, since the fuzzer reads it for every input.
set S default {};
set E dimen 2 default {};
set F {1..2} ordered default {};
param n integer >= 0;
param p {1..2, S};
param q {E};
param r {S, 1..2, 1..2};
param t {S} symbolic;
var x {S};
