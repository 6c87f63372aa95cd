defaults: [wu_jiang_table7, _self_]
description: "Wu and Jiang's Table 8: soybeans in 12 Iowa counties."

responses: [soybeans]

published:
  select: {table: 8}
