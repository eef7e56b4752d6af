"""The result: `Alignment`, its files and its areas."""
