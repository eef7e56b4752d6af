"""Stage 5: scores, uncertainties and flags, from the final transforms."""
