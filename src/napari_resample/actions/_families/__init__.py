"""What a few related actions share."""
