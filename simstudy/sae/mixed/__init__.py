"""The general linear mixed model of Das, Jiang and Rao (2004)."""
