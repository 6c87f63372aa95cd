defaults: [/papers/wu_jiang, _self_]
description: "Wu and Jiang's Table 4: laws M5 to M8 at m = 100."

grid:
  model: [M5, M6, M7, M8]
  m: [100]

published:
  select: {table: 4}
