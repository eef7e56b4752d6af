"""Records of edits, and running them on images and files."""
