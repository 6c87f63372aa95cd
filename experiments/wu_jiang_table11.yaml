defaults: [wu_jiang_table10, _self_]
description: "Wu and Jiang's Table 11: Iowa soybeans, with two error scales."

responses: [soybeans]

published:
  select: {table: 11}
