# The root of every job. An experiment's file is laid over these blocks, and overrides over that.
defaults:
  - _self_
  - runner: local
  - style: default
  - experiment: null
  - override hydra/output: results
  - override hydra/help: null
  - override hydra/hydra_help: null
  - override hydra/hydra_logging: null
  - override hydra/job_logging: null

# A run writes its own config.yaml and no log, and stays in the folder where it was started.
hydra:
  output_subdir: null
  hydra_logging: {root: null}
  job_logging: {root: null}
  sweeper: {params: {}}
  job:
    name: ${hydra.runtime.choices.experiment}
    chdir: false
