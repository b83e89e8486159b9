/* Flows of two goods over a network. AMPL and GNU MathProg both read this file. */
set NODES;
set GOODS;
set ARCS within NODES cross NODES;
set BANNED dimen 3;
set NEXT {i in NODES} := setof {(i, j) in ARCS} j;
set INNER := (setof {(i, j) in ARCS} i) inter (setof {(i, j) in ARCS} j);

param capacity {ARCS} > 0;
param opening {ARCS} >= 0, default 2;
param cost {GOODS, ARCS} default 4;
param supply {NODES, GOODS} default 0;
param hub symbolic in NODES;
param toll {(i, j) in ARCS} := if i = hub or j = hub then 0.5 else 1 / 4;
check {g in GOODS}: sum {i in NODES} supply[i, g] = 0;

var flow {g in GOODS, (i, j) in ARCS: (g, i, j) not in BANNED} >= 0, <= capacity[i, j];
var open {ARCS} binary;

minimize total:
    sum {g in GOODS, (i, j) in ARCS: (g, i, j) not in BANNED}
        (cost[g, i, j] + toll[i, j]) * flow[g, i, j]
    + sum {(i, j) in ARCS} opening[i, j] * open[i, j];

subject to balance {g in GOODS, k in NODES}:
    sum {j in NEXT[k]: (g, k, j) not in BANNED} flow[g, k, j]
    - sum {(i, k) in ARCS: (g, i, k) not in BANNED} flow[g, i, k] = supply[k, g];
s.t. shared {(i, j) in ARCS}:
    sum {g in GOODS: (g, i, j) not in BANNED} flow[g, i, j] <= capacity[i, j] * open[i, j];
s.t. junction {k in INNER diff {hub}}: 0 <= sum {(i, k) in ARCS} open[i, k] <= 2;
