"""The one engine: a batch of trials and a plan give each look's statistics and decision."""
