# @package hydra
run:
  dir: results/${hydra.job.name}
sweep:
  dir: ${hydra.run.dir}
  subdir: ''  # which stands for the swept keys and their values, like seed=2
