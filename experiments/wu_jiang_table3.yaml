defaults: [/papers/wu_jiang, _self_]
description: "Wu and Jiang's Table 3: laws M1 to M4 at m = 100."

grid:
  model: [M1, M2, M3, M4]
  m: [100]

published:
  select: {table: 3}
