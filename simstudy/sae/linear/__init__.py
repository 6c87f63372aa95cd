"""The nested-error and Fay-Herriot models, which share one engine built on per-area sums."""
