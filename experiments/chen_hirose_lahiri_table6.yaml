defaults: [/papers/chen_hirose_lahiri, _self_]
description: "Chen, Hirose and Lahiri's Table 6: intervals, exponential effects, m = 15."

grid:
  model: [exponential/normal]
  m: [15]
inner_resamples: 100
methods: [SB.FH, HM.FH, DB.FH, SB.PR, HM.PR, DB.PR, FH, PR, DIRECT]

published:
  select: {table: 6}
