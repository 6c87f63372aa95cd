"""The task `fit`: predictions and their errors on a user's survey."""
