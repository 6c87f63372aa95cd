defaults: [/papers/wu_jiang_iowa, _self_]
description: "Wu and Jiang's Table 7: corn in 12 Iowa counties."

responses: [corn]
population: iowa_counties.csv

published:
  select: {table: 7}
