"""Sampling lattices, and conversion between them."""
