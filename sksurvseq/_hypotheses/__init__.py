"""Several hypotheses in one trial, with alpha passed between them."""
