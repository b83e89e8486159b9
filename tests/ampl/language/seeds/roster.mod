# Hiring over a horizon, with the arithmetic that AMPL and GNU MathProg share.
param horizon integer, >= 4;
set DAYS := 1..horizon;
set PEAK := {d in DAYS: d mod 3 = 0 and not (d > 8)} union {horizon};
set SHIFTS dimen 2;
set ODD := 1..horizon by 2;
set SKILLS {DAYS} default {'a'};

param growth {d in 0..horizon} := if d = 0 then 3 else growth[d - 1] * 1.1 + d div 4;
param need {d in DAYS} := ceil(growth[d]) + (if d in PEAK then 2) + card(SKILLS[d]);
param wage {d in DAYS} := 2 ^ -1 * 3 - -2 ** 2 + (d less 5) + abs(sin(d)) + round(sqrt(d), 2);
param bonus := prod {d in 1..3} (1 + 1 / d) + max {d in DAYS} need[d] / min(7, horizon, 9);

var start {DAYS} integer, >= 0, <= 50;
var spare {ODD symdiff PEAK} >= -1, <= trunc(bonus);

maximize saving:
    1000 - sum {d in DAYS} wage[d] * start[d] - 2 * sum {d in ODD symdiff PEAK} spare[d] / 3 + bonus;
subject to cover {d in DAYS}:
    sum {k in max(1, d - 2)..d} start[k] + (if d in ODD symdiff PEAK then spare[d] else 0) >= need[d];
subject to linked {(d, e) in SHIFTS: (exists {p in PEAK} p > d) and forall {q in PEAK} q <> e}:
    start[d] + 1 >= 0.5 * start[e] - 2;
