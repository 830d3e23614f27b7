"""The rest of a running trial, drawn from a model of what has been seen so far."""
