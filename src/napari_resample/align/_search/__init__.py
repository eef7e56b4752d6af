"""Stage 2: find one picture in another to about a pixel, with any rivals."""
