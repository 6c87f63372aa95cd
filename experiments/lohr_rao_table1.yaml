defaults: [/papers/lohr_rao_table, _self_]
description: "Lohr and Rao's Table 1: jackknives with 10 areas; biases in percent."

grid:
  m: [10]

published:
  select: {table: 1}
