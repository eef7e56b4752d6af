"""The formats of microscopes' makers, and HDF5, each through its own library."""
