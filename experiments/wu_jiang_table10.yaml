defaults: [/papers/wu_jiang_iowa, _self_]
description: "Wu and Jiang's Table 10: Iowa corn, with two error scales."

responses: [corn]
area: county_id
# The three counties with one segment each make the first area.
relabel: {1: 1, 2: 1, 3: 1, 4: 2, 5: 3, 6: 4, 7: 5, 8: 6, 9: 7, 10: 8, 11: 9, 12: 10}
variance_threshold: 1000

published:
  select: {table: 10}
