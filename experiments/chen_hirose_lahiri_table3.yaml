defaults: [/papers/chen_hirose_lahiri, _self_]
description: "Chen, Hirose and Lahiri's Table 3: intervals, t(9) effects, m = 15."

grid:
  model: [t_9/normal]
  m: [15]

published:
  select: {table: 3}
