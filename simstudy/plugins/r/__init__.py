"""Users' R functions, run by one Rscript process for each worker."""
