"""What exact resampling makes possible: finer images, lost samples, derivatives."""
