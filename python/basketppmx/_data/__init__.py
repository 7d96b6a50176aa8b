"""The columns that are known before treatment, each learned once and applied to any patients."""
