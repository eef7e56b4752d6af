"""The kinds of motion: where each puts a pixel, and how that changes with it.

A *pose* is a homogeneous matrix that takes a place in a template to the same place in a
frame. Places are physical, in units of the finest pixel, about the frame's centre.
"""
