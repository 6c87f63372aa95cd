# @package _global_
workers: null    # every core
scheduler: null  # or a Dask address
seed: 1
