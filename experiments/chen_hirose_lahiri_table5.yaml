defaults: [/papers/chen_hirose_lahiri, _self_]
description: "Chen, Hirose and Lahiri's Table 5: intervals, exponential effects, m = 50."

grid:
  model: [exponential/normal]
  m: [50]
inner_resamples: 100
methods: [SB.FH, HM.FH, DB.FH, SB.PR, HM.PR, DB.PR, FH, PR, DIRECT]

published:
  select: {table: 5}
