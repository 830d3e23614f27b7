"""A trial's history as a file: its keys, its older formats and the plan that it holds."""
