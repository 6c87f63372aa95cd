defaults: [/papers/wu_jiang, _self_]
description: "Wu and Jiang's Table 1: laws M1 to M4 at m = 60."

grid:
  model: [M1, M2, M3, M4]
  m: [60]

published:
  select: {table: 1}
