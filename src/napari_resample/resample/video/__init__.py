"""Interlaced video, chroma planes and bidirectional scans."""
