task: collection
description: "Every published table, and one scorecard."

experiments:
  - hall_maiti_table1
  - hall_maiti_table2
  - hall_maiti_jackknife
  - lohr_rao_table1
  - lohr_rao_table2
  - lohr_rao_table3
  - wu_jiang_table1
  - wu_jiang_table2
  - wu_jiang_table3
  - wu_jiang_table4
  - wu_jiang_table5
  - wu_jiang_table6
  - wu_jiang_table7
  - wu_jiang_table8
  - wu_jiang_table9
  - wu_jiang_table10
  - wu_jiang_table11
  - chen_hirose_lahiri_table2
  - chen_hirose_lahiri_table3
  - chen_hirose_lahiri_table5
  - chen_hirose_lahiri_table6
