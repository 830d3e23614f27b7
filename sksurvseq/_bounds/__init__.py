"""Spending, futility, crossing probabilities, and the bounds that follow from them."""
