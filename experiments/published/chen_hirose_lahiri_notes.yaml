- where: {table: 5, confidence: 0.95, area_group: G3, method: SB.FH, metric: coverage}
  note: >-
    Probably chance in the paper's run. With seed=2 this cell differs too, as do this group's two Wald
    intervals, which use no resamples, while the other groups agree. The figure is from the arXiv
    revision, and was not compared with a journal's print.
- where: {metric: coverage}
  note: >-
    Probably chance, which puts about 1 cell in 100 outside its band; a group's cells share their data
    sets, and so stray together. The figure is from the arXiv revision, and was not compared with a
    journal's print.
- where: {metric: length}
  note: >-
    The cause is unknown. The figure is from the arXiv revision, and was not compared with a journal's
    print.
