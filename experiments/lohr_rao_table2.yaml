defaults: [/papers/lohr_rao_table, _self_]
description: "Lohr and Rao's Table 2: jackknives with 30 areas; biases in percent."

grid:
  m: [30]

published:
  select: {table: 2}
