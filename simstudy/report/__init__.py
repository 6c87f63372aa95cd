"""Comparison with print, tables, figures and pages. Nothing here knows a particular paper."""
