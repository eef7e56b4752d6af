"""What the napari manifest points at."""
