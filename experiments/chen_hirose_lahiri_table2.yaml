defaults: [/papers/chen_hirose_lahiri, _self_]
description: "Chen, Hirose and Lahiri's Table 2: intervals, t(9) effects, m = 50."

grid:
  model: [t_9/normal]
  m: [50]

published:
  select: {table: 2}
