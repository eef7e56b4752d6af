"""What actions build on and that knows no calibration. Only `engine` loads the compiler."""
