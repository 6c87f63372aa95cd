defaults: [wu_jiang_table5, _self_]
description: "Wu and Jiang's Table 6: chi-squared laws at m = 30, as the variances grow."

grid:
  model: [M2]
methods: [PR, PR_normal, JLW, Method12, Method22, Method3]

published:
  select: {table: 6}
