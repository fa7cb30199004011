"""A schema-first interchange standard for neural spike data."""
