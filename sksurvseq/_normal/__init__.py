"""Crossing probabilities of correlated normal statistics, and the bounds that spend them."""
