"""Monitoring a trial over its looks."""
