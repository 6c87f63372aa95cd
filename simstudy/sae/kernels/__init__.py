"""Compiled loops. Importing a kernel compiles it, so callers import on first use."""
