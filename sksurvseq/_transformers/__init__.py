"""Transformers that reshape the subjects and their outcomes together."""
