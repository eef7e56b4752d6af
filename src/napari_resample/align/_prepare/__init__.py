"""Stage 1: read the frames, and take out what is not the specimen."""
