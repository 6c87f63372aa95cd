description: "What control variates gain, in the bootstraps and in the true MSPE."

family: nested_error
replicates: 2000
variance: fitting_constants
resamples: 100
grid:
  model: [normal, exponential]
  control_variates: [false, true]
  true_mspe: [plain, controlled]
methods: [bootstrap, hall_maiti]

show_mcse: true
tables:
  - caption: In the bootstraps, the same resamples give the same bias and a smaller CV.
    rows: [model, method]
    columns: [control_variates, metric]
    show: {true_mspe: controlled, metric: [rb, cv], summary: mean}
  - caption: >-
      In the true MSPE, the same replicates give a smaller Monte Carlo error (in brackets). The mean
      absolute bias of this nearly unbiased estimator shows the noise left in each area's RB.
    rows: [model, true_mspe]
    show: {control_variates: true, method: hall_maiti, metric: [mspe, rb, arb], summary: mean}
    digits: 4
figures:
  - {kind: points, name: bootstrap, x: control_variates, panels: model, metrics: cv, show: {true_mspe: controlled}, caption: Control variates lower the CV of both bootstraps.}
  - {kind: points, name: truth, x: true_mspe, panels: model, metrics: mspe, show: {control_variates: true, method: hall_maiti}, caption: 'The true MSPE, with its 95% Monte Carlo interval.'}

remarks:
  - >-
    The mean RB gains less than each area's. Its error is mostly the estimator's own, and under skewed
    laws part of that cancels against the noise in the plain true MSPE.
