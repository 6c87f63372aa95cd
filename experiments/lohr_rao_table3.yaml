defaults: [/papers/lohr_rao_table, _self_]
description: "Lohr and Rao's Table 3: jackknives with 60 areas; biases in percent."

grid:
  m: [60]

published:
  select: {table: 3}
