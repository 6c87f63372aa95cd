defaults: [/papers/wu_jiang, _self_]
description: "Wu and Jiang's Table 2: laws M5 to M8 at m = 60."

grid:
  model: [M5, M6, M7, M8]
  m: [60]

published:
  select: {table: 2}
