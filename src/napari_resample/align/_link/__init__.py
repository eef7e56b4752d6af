"""Stage 3: make one rough path out of many matches."""
