"""The statistics in pure NumPy: subjects on the last axis, any leading axes a batch of trials."""
