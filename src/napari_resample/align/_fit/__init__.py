"""Stage 4: sub-pixel steps against a template."""
