description: "Analytic and resampling MSPEs in mixed models with independent clusters."

family: mixed
replicates: 100
resamples: 20
show_mcse: true
grid:
  layout: [nested, slopes]
  m: [15]

methods: [naive, das_jiang_rao, jackknife, bootstrap, sumca]

tables:
  - caption: Means over areas, with Monte Carlo errors in brackets.
    rows: [layout, method]
    show: {metric: [rb, cv, coverage], summary: mean}
figures:
  - {kind: points, x: layout, metrics: [rb, cv, coverage]}

remarks:
  - So few resamples add to the CV of the bootstrap and of Sumca, and leave their bias as it is.
